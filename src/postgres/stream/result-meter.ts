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
type Count = (bytes: number, rows: number, objects: number) => boolean;

const OPEN_BRACE = 0x7b;
const OPEN_BRACKET = 0x5b;
const opensObject = (code: number): boolean => code === OPEN_BRACE || code === OPEN_BRACKET;

/** The most objects and arrays that parsing the fields of one row can make. */
function objectsIn(fields: readonly unknown[]): number {
  let objects = 0;
  for (const field of fields) {
    if (typeof field !== 'string' || !opensObject(field.charCodeAt(0))) continue;
    for (let index = 0; index < field.length; index++) if (opensObject(field.charCodeAt(index))) objects++;
  }
  return objects;
}

/** Closing the socket is the only way to stop a result that is on its way. The pool replaces the connection. */
function meterPg(client: any, count: Count): ResultMeter {
  const protocol = client.connection;
  const { stream } = protocol;
  const onData = ({ length }: Uint8Array): unknown => count(length, 0, 0) || stream.destroy();
  const onRow = ({ fields }: { fields: unknown[] }): void => {
    if (count(0, 1, objectsIn(fields))) return;
    // The client's own listener comes next, and parsing this one row could exhaust the heap.
    fields.fill(null);
    stream.destroy();
  };
  stream.on('data', onData);
  protocol.prependListener('dataRow', onRow);
  return {
    connection: client,
    stop() {
      stream.removeListener('data', onData);
      protocol.removeListener('dataRow', onRow);
    },
  };
}

function measure(value: any, size: { bytes: number; objects: number }): void {
  if (typeof value === 'string') size.bytes += value.length;
  else if (typeof value !== 'object' || value === null) size.bytes += 8;
  else if (ArrayBuffer.isView(value)) size.bytes += value.byteLength;
  else {
    size.objects++;
    for (const part of Object.values(value)) measure(part, size);
  }
}

/** postgres.js does not expose its socket, so rows past the limit are dropped as they arrive. */
function meterPostgresJs(sql: any, count: Count): ResultMeter {
  const collect = (row: object, result: unknown[]): void => {
    const size = { bytes: 0, objects: 0 };
    for (const field of Object.values(row)) measure(field, size);
    if (count(size.bytes, 1, size.objects)) result.push(row);
  };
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
  let [totalBytes, totalRows, totalObjects, isAllowed] = [0, 0, 0, true];
  const count: Count = (bytes, rows, objects) => {
    try {
      if (isAllowed) onReceived((totalBytes += bytes), (totalRows += rows), (totalObjects += objects));
    } catch (error) {
      isAllowed = false;
      onExcess(error);
    }
    return isAllowed;
  };
  if (typeof connection === 'function') return meterPostgresJs(connection, count);
  return connection.connection?.stream?.on ? meterPg(connection, count) : { connection, stop() {} };
}
