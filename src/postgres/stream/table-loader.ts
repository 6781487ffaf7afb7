/** Reads some columns of a table through a cursor, in pages of a bounded size. */
import { RailError } from '../../index.js';
import type { RowVersion, SnapshotQuery, TableLoad } from '../../internal/change-stream.js';
import { identifier, literal } from '../../util/sql-quoting.js';
import type { PostgresDriver } from '../connection/driver.js';
import type { TableEvents } from '../rows/table-events.js';
import { classifyLockTimeout, LOCK_WAIT, lockedTables } from './table-locks.js';

/**
 * `FETCH` counts rows, not bytes. So the cursor puts one empty row in front of each real row for every `FILLER_BYTES`
 * that it has, and a page then holds at most a megabyte and one row, however wide the rows are.
 */
const FILLER_BYTES = 2048;
const PAGE_ROWS = 512;

/** The value that the cursor returns in place of a row that is over `maxRowBytes`. */
const OVERSIZED = '';

function cursorSql(schema: string, source: string, load: TableLoad, clause: string): string {
  const s = identifier(schema);
  const maxBytes = Math.floor(load.maxRowBytes);
  const columns = load.columns.map((name) => {
    const column = identifier(name);
    return load.lenientColumns.includes(name) ? `to_json(${column})::text AS ${column}` : column;
  });
  // A hidden column may have taken the name of a shown one since the feed last checked the table.
  const hidden = `ARRAY(SELECT name FROM ${s}.rail_columns(${literal(source)}) WHERE hidden)`;
  // OFFSET 0 keeps the planner from computing the JSON once for each place that uses it.
  return `DECLARE rail_load NO SCROLL CURSOR FOR
    SELECT CASE WHEN filler > 0 THEN NULL WHEN octet_length(encoded) > ${maxBytes} THEN '${OVERSIZED}' ELSE encoded END AS encoded
    FROM (SELECT (${s}.rail_json(found.*) - ${hidden})::text AS encoded
        FROM (SELECT ${columns.join(', ')} FROM ${source} ${clause}) found OFFSET 0) converted,
      generate_series(least(octet_length(encoded), ${maxBytes}) / ${FILLER_BYTES}, 0, -1) filler`;
}

function parseRow(table: TableEvents, json: string, lenientColumns: readonly string[]): RowVersion {
  const row = table.version(json);
  for (const name of lenientColumns) {
    if (typeof row.stored[name] === 'string') row.record[name] = JSON.parse(row.stored[name]);
  }
  return row;
}

async function readRows(query: SnapshotQuery, schema: string, table: TableEvents, load: TableLoad): Promise<string> {
  const { source } = table;
  // The planner expects a thousand fillers for each row, which would make it compile the query.
  const [head] = await query(`SELECT pg_current_snapshot()::text AS snapshot,
    row_security_active(${literal(source)})::text AS filtered, set_config('jit', 'off', true) AS jit`);
  const [snapshot, isFiltered] = head as string[];
  if (isFiltered === 'true') {
    throw new RailError(
      'INVALID_OPTION',
      `Row-level security hides rows of ${source} from the feed's role, though not their changes. Connect the feed with BYPASSRLS or, unless it is forced, as the table's owner`,
    );
  }
  const { text, values } = await load.clause(query);
  await query(cursorSql(schema, source, load, text), values);
  await lockedTables(query);
  for (;;) {
    const page = (await query(`FETCH ${PAGE_ROWS} FROM rail_load`)) as [string | null][];
    for (const [json] of page) {
      if (json === null) continue;
      if (!load.onRow(json === OVERSIZED ? undefined : parseRow(table, json, load.lenientColumns))) return snapshot!;
    }
    if (page.length < PAGE_ROWS) return snapshot!;
  }
}

/** Resolves with the snapshot that the rows were read from. */
export async function loadTable(
  driver: PostgresDriver,
  schema: string,
  table: TableEvents,
  load: TableLoad,
): Promise<string> {
  // The rows would be correct now, but the feed would miss later changes to them.
  if (table.fault) throw table.fault;
  const options = { timeout: load.timeout, signal: load.signal, lockTimeout: LOCK_WAIT };
  try {
    return await driver.readSnapshot(options, ({ query }) => readRows(query, schema, table, load));
  } catch (cause) {
    throw classifyLockTimeout(cause);
  }
}
