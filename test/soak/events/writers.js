/** Writes to `orders`, and keeps the record of what was committed. Each write leaves a stamp of its own. */
import pg from 'pg';
import { seeded } from '../../../bench/support/random.mjs';

const ROWS = 200;

export const SCHEMA = 'CREATE TABLE orders (id int PRIMARY KEY, version int NOT NULL DEFAULT 1, stamp int NOT NULL)';

const UPSERT = `INSERT INTO orders (id, stamp) VALUES ($1, $2)
  ON CONFLICT (id) DO UPDATE SET version = orders.version + 1, stamp = $2`;

/** Runs `transactions` on `writers` connections, and awaits `before` ahead of each. One in five rolls back. */
export async function write(url, { seed, writers, transactions }, before) {
  const committedAt = new Map();
  let [started, stamps] = [0, 0];

  async function writer(index) {
    const random = seeded(seed + 1 + index);
    const client = new pg.Client(url);
    await client.connect();
    try {
      while (started < transactions) {
        await before(started++);
        // In rising order, so that two transactions never deadlock.
        const ids = Array.from({ length: 1 + random() * 3 }, () => Math.floor(random() * ROWS)).sort((a, b) => a - b);
        const own = ids.map(() => ++stamps);
        await client.query('BEGIN');
        for (const [at, id] of ids.entries()) await client.query(UPSERT, [id, own[at]]);
        const commits = random() >= 0.2;
        if (commits) for (const stamp of own) committedAt.set(stamp, performance.now());
        await client.query(commits ? 'COMMIT' : 'ROLLBACK');
      }
    } finally {
      await client.end();
    }
  }

  await Promise.all(Array.from({ length: writers }, (_, index) => writer(index)));
  return { committedAt, rolledBack: stamps - committedAt.size };
}
