/** A connection that has a pg Pool's settings, but does not count towards its size. */
import type { PgClient, PgPool } from '../types.js';
import { withDeadline } from './adapter.js';
import { ignore } from '../../util/values.js';

interface StandaloneClient extends PgClient {
  connect(): Promise<unknown>;
  end(): Promise<unknown>;
}

/** What a pg Pool makes its own clients from. */
interface ClientFactory {
  Client?: new (options: unknown) => StandaloneClient;
  options?: { onConnect?(client: PgClient): unknown };
}

/** Opens a connection, runs `sql` on it, and closes it. */
export async function runOutsidePool(pool: PgPool, sql: string, timeout: number): Promise<void> {
  const { Client, options } = pool as ClientFactory;
  if (!Client) return;
  const client = new Client(options);
  // A lost connection also rejects the call that is waiting for it.
  client.on('error', ignore);
  const run = async (): Promise<void> => {
    await client.connect();
    await options?.onConnect?.(client);
    await client.query(sql);
  };
  try {
    await withDeadline(run(), timeout);
  } finally {
    client.end().catch(ignore);
  }
}
