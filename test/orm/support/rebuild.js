/** The test that every adapter must pass: after random writes, tables rebuilt from the events equal the real ones. */
import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';
import { seededRandom } from '../../comparison/support/random.js';

/** One table, kept from its events as an application would keep it. */
class Mirror {
  rows = new Map();
  /** Events that contradicted the rows. They can be detected only in a round without `bulk`. */
  contradictions = [];
  reloaded = false;
  settled = Promise.resolve();

  constructor({ load, key = ['id'] }) {
    this.load = load;
    this.keyOf = (row) => JSON.stringify(key.map((field) => row[field]));
  }

  index = (rows) => new Map(rows.map((row) => [this.keyOf(row), row]));

  async reload() {
    this.rows = this.index(await this.load());
  }

  apply(action, { record, previous, soft }) {
    const key = this.keyOf(previous ?? record);
    const known = this.rows.get(key);
    const agrees = (row) => Object.keys(row).every((field) => isDeepStrictEqual(row[field], known[field]));
    const fits = action === 'created' ? !known : known && (!previous || agrees(previous));
    if (!fits) this.contradictions.push({ action, record, previous, known });
    this.rows.delete(key);
    if (action !== 'deleted' || soft) this.rows.set(this.keyOf(record), { ...known, ...record });
  }
}

class GiveUp extends Error {}

/**
 * Plays rounds of random writes, and compares after each. Every other round leaves out `bulkRoutes`, whose reloads
 * would cover up a wrong event. Returns how many events of each action there were.
 *
 * - `tables`: by model, `{ load, key }`. `load` gives the committed rows in the form of records, soft-deleted ones too.
 * - `routes`, `bulkRoutes`: by name, `(random, tx) => write`. `random` has `int(below)`, `chance(share)`, `pick(list)`.
 * - `transaction(work, tx)`: runs `work(innerTx)`, nested in `tx` if that is given, up to `depth`. Optional.
 * - `writers`: how many write at once. A write may fail, and its transaction may swallow that and go on.
 * - `reloadAtRest`: for a `load` that would see uncommitted rows. It then runs when the round has ended.
 * - `rest`: runs after each round.
 */
export async function expectRebuilt(rail, { tables, routes, bulkRoutes = {}, transaction, ...settings }) {
  const { seed = 1, rounds = 40, writers = 3, depth = 3, reloadAtRest = false, rest } = settings;
  const mirrors = Object.fromEntries(Object.entries(tables).map(([model, table]) => [model, new Mirror(table)]));
  const counts = {};
  const succeeded = new Set();
  let story = [];
  let unaided = 0;

  for (const mirror of Object.values(mirrors)) await mirror.reload();
  rail.on('rail.error', (error) => void story.push(`rail.error ${error.error?.message ?? error.error}`));
  rail.on('db.{model}.{action}', (data, { params: { model, action } }) => {
    const mirror = mirrors[model];
    counts[action] = (counts[action] ?? 0) + 1;
    story.push(`  → ${model}.${action} ${JSON.stringify(data.record ?? data.operation)}`);
    if (action === 'bulk') mirror.reloaded = true;
    const step = action === 'bulk' ? () => reloadAtRest || mirror.reload() : () => mirror.apply(action, data);
    mirror.settled = mirror.settled.then(step);
  });

  async function act(who, random, choices, tx, level) {
    const nests = transaction && level < depth && random.chance(0.35);
    const [name, write] = nests ? ['transaction'] : random.pick(choices);
    async function work(inner) {
      for (let left = 1 + random.int(3); left > 0; left--) await act(who, random, choices, inner, level + 1);
      if (random.chance(0.3)) throw new GiveUp('gave up');
    }
    const label = `${who}${'.'.repeat(level)} ${name}`;
    story.push(label);
    try {
      await (nests ? transaction(work, tx) : write(random, tx));
      succeeded.add(name);
    } catch (error) {
      story.push(`${label} failed: ${error.message}`);
      if (level && random.chance(0.5)) throw error;
    }
  }

  const everyRoute = Object.entries({ ...routes, ...bulkRoutes });
  const idle = () => everyRoute.filter(([name]) => !succeeded.has(name));

  // Extra rounds cover the kinds of write that the random choice has left out.
  for (let round = 0; round < rounds || (idle().length && round < rounds + 10); round++) {
    story = [];
    const choices = round >= rounds ? idle() : round % 2 ? everyRoute : Object.entries(routes);
    const write = async (_, who) => {
      const random = seededRandom(seed * 100_003 + round * 101 + who);
      for (let step = 0; step < 2; step++) await act(who, random, choices, undefined, 0);
    };
    await Promise.all(Array.from({ length: writers }, write));
    await rest?.();

    for (const [model, mirror] of Object.entries(mirrors)) {
      await mirror.settled;
      if (mirror.reloaded && reloadAtRest) await mirror.reload();
      const context = `${model}, seed ${seed}, round ${round}:\n${story.join('\n')}\n`;
      expect(Object.fromEntries(mirror.rows), context).toEqual(Object.fromEntries(mirror.index(await mirror.load())));
      if (!mirror.reloaded) expect(mirror.contradictions, context).toEqual([]);
      if (!mirror.reloaded) unaided++;
      Object.assign(mirror, { reloaded: false, contradictions: [] });
    }
    expect(story.filter((line) => line.startsWith('rail.error'))).toEqual([]);
  }

  expect(idle(), `routes that never wrote:\n${story.join('\n')}\n`).toEqual([]);
  expect(unaided, 'comparisons that no reload helped').toBeGreaterThan((rounds * Object.keys(tables).length) / 3);
  return counts;
}
