/**
 * Measures the results of a live query while the driver receives them, because drivers collect a whole result before
 * they return it. PGlite computes a result in one step in this process, so it cannot be measured.
 */
import type { QueryRun } from '../../internal/change-stream.js';

export interface ResultMeter {
  /** The connection to hand to the query. */
  connection: unknown;
  stop(): void;
}

/** Adds to the totals, and returns whether they are still allowed. */
type Count = (bytes: number, rows: number) => boolean;

/** Closing the socket is the only way to stop a result that is on its way. The pool replaces the connection. */
function meterPg(client: any, count: Count): ResultMeter {
  const protocol = client.connection;
  const { stream } = protocol;
  const onData = ({ length }: Uint8Array): unknown => count(length, 0) || stream.destroy();
  const onRow = (): unknown => count(0, 1) || stream.destroy();
  stream.on('data', onData);
  protocol.on('dataRow', onRow);
  return {
    connection: client,
    stop() {
      stream.removeListener('data', onData);
      protocol.removeListener('dataRow', onRow);
    },
  };
}

function sizeOf(value: any): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null) return 8;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  return Object.values(value).reduce((sum: number, part) => sum + sizeOf(part), 0);
}

/** postgres.js does not expose its socket, so rows past the limit are dropped as they arrive. */
function meterPostgresJs(sql: any, count: Count): ResultMeter {
  const collect = (row: unknown, result: unknown[]): unknown => count(sizeOf(row), 1) && result.push(row);
  // The public `forEach` would also run the query, which may be only a fragment of another.
  const metered = (query: any): unknown =>
    query instanceof Promise ? Object.assign(query, { forEachFn: collect }) : query;
  // `batch` refuses a query that has a `forEachFn`.
  const unmetered = (query: any): unknown =>
    query?.forEachFn === collect ? Object.assign(query, { forEachFn: undefined }) : query;
  const connection = new Proxy(sql, {
    apply: (target, _this, args) => metered(target(...args)),
    get(target, key) {
      if (key === 'unsafe') return (...args: unknown[]) => metered(target.unsafe(...args));
      if (key === 'batch' && target.batch) return (queries: unknown[]) => target.batch(queries.map(unmetered));
      return target[key];
    },
  });
  return { connection, stop() {} };
}

/** Calls `onExcess` once, with what `onReceived` threw. */
export function meterResults(
  connection: any,
  onReceived: QueryRun['onReceived'],
  onExcess: (error: unknown) => void,
): ResultMeter {
  let [totalBytes, totalRows, isAllowed] = [0, 0, true];
  const count: Count = (bytes, rows) => {
    try {
      if (isAllowed) onReceived((totalBytes += bytes), (totalRows += rows));
    } catch (error) {
      isAllowed = false;
      onExcess(error);
    }
    return isAllowed;
  };
  if (typeof connection === 'function') return meterPostgresJs(connection, count);
  return connection.connection?.stream?.on ? meterPg(connection, count) : { connection, stop() {} };
}
