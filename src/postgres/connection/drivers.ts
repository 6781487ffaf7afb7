/** pg, postgres.js and PGlite behind one interface. */
import { RailError } from '../../index.js';
import { nextTurn } from '../../util/time.js';
import type { Database, Pglite, PgPool, PostgresJs } from '../types.js';

export interface DriverSession {
  /** Runs one or more statements, and resolves with the rows of the last. */
  run(sql: string): Promise<object[]>;
  listen(channel: string): Promise<unknown>;
  close(): unknown;
}

export interface PostgresDriver {
  /** `wake` is called on a notification, and whenever one may have been missed. */
  open(wake: () => void): Promise<DriverSession>;
  /** Runs one statement with bound values, outside any session. */
  query(text: string, values: readonly string[]): Promise<object[]>;
  /** An embedded database cannot stall: a slow answer means that the application is using it. */
  embedded?: boolean;
}

/** It keeps one connection, so that listeners which use up the pool cannot keep the feed from renewing its lease. */
const pgDriver = (pool: PgPool): PostgresDriver => ({
  async query(text, values) {
    return (await pool.query!(text, [...values])).rows;
  },
  async open(wake) {
    const client = await pool.connect();
    let failure: unknown;
    client.on('notification', wake);
    client.on('error', (cause) => {
      failure ??= cause;
      wake();
    });
    return {
      async run(sql) {
        if (failure) throw failure;
        return [await client.query(sql)].flat().pop().rows;
      },
      listen: (channel) => client.query(`LISTEN ${channel}`),
      // Destroyed, since it may be stalled and is still listening.
      close: () => client.release(true),
    };
  },
});

/** Holds what `listen` resolves with, which may be after the session has closed. */
function subscription(): { closed: boolean; keep(stop: () => unknown): unknown; end(): unknown } {
  let kept: (() => unknown) | undefined;
  return {
    closed: false,
    keep(stop) {
      return this.closed ? stop() : (kept = stop);
    },
    end() {
      this.closed = true;
      return kept?.();
    },
  };
}

/** In postgres.js 3, `cancel()` drops the promise of its work, whose rejection would then end the process. */
function cancel(query: ReturnType<PostgresJs['unsafe']>): unknown {
  const { canceller } = query as { canceller?: (query: unknown) => unknown };
  return canceller ? canceller(query) : query.cancel();
}

const postgresJsDriver = (sql: PostgresJs): PostgresDriver => ({
  query: async (text, values) => sql.unsafe(text, [...values]),
  async open(wake) {
    const listening = subscription();
    let running: ReturnType<PostgresJs['unsafe']> | undefined;
    return {
      async run(text) {
        try {
          const result = await (running = sql.unsafe(text));
          return Array.isArray(result[0]) ? result[result.length - 1] : result;
        } finally {
          running = undefined;
        }
      },
      async listen(channel) {
        const listener = await sql.listen(channel, wake, wake);
        return listening.keep(() => listener.unlisten());
      },
      // Cancelling is what makes postgres.js give up a stalled connection.
      close: () => Promise.all([running && cancel(running), listening.end()]),
    };
  },
});

/** PGlite answers in microtasks, which would starve the page, and has one session, which may be in a transaction. */
async function waitUntilIdle(db: Pglite, cancelled = (): boolean => false): Promise<void> {
  await nextTurn();
  while (db.isInTransaction?.() && !cancelled()) await new Promise((resolve) => setTimeout(resolve, 5));
}

const pgliteDriver = (db: Pglite): PostgresDriver => ({
  embedded: true,
  async query(text, values) {
    await waitUntilIdle(db);
    return (await db.query!(text, [...values])).rows;
  },
  async open(wake) {
    const listening = subscription();
    const turn = async (): Promise<void> => {
      await waitUntilIdle(db, () => listening.closed);
      if (listening.closed) throw new RailError('CLOSED', 'The change feed is detached');
    };
    return {
      async run(sql) {
        await turn();
        return (await db.exec(sql)).pop()?.rows ?? [];
      },
      async listen(channel) {
        await turn();
        return listening.keep(await db.listen(channel, wake));
      },
      close: () => listening.end(),
    };
  },
});

export function driverFor(database: Database): PostgresDriver {
  const has = (method: string): boolean => typeof (database as any)?.[method] === 'function';
  if (has('unsafe') && has('listen')) return postgresJsDriver(database as PostgresJs);
  if (has('exec') && has('listen')) return pgliteDriver(database as Pglite);
  const pool = database as PgPool;
  if (!has('connect') || typeof pool.totalCount !== 'number') {
    throw new RailError(
      'INVALID_OPTION',
      'postgresRecords takes a pg Pool (not a Client), a postgres.js instance or a PGlite. With Drizzle, pass db.$client',
    );
  }
  if (pool.options?.max === 1) {
    throw new RailError(
      'INVALID_OPTION',
      "The change feed keeps one connection, so the pool's 'max' must be 2 or more",
    );
  }
  return pgDriver(pool);
}
