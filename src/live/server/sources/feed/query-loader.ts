/** Runs a live query once: learns what it depends on, and checks and encodes what it returned. */
import { encode } from '../../../../codec/codec.js';
import type { ChangeStream, QueryOutcome } from '../../../../internal/change-stream.js';
import type { QueryDefinition } from '../../definition.js';
import { forbidden, isTransient, ListRefusal, misconfigured } from '../../failure.js';
import type { ListRequest } from '../../lists/served-list.js';
import { checkRows } from '../../loading/row-collector.js';
import { encodeRow, type EncodedRow } from '../../views/sorted-rows.js';
import type { LoadContext, LoadResult } from '../source.js';
import { hiddenFieldFinder } from './hidden-field-finder.js';

const NO_SORT_KEYS = [] as const;

function rowsOf({ name }: QueryDefinition, { result }: QueryOutcome, request: ListRequest): readonly unknown[] {
  if (result.status === 'rejected') {
    throw isTransient(result.reason) ? result.reason : new ListRefusal(request.explain(result.reason));
  }
  if (!result.value) throw forbidden(name);
  const rows = Array.isArray(result.value) ? result.value : (result.value as { rows?: unknown }).rows;
  if (Array.isArray(rows)) return rows;
  throw misconfigured('INVALID_OPTION', name, "has a 'query' that returned neither an array nor a result with 'rows'");
}

function encodeResultRow({ name, key }: QueryDefinition, row: any): EncodedRow {
  const id = row?.[key ?? 'id'];
  if (key && id === undefined)
    throw misconfigured('INVALID_OPTION', name, `returned a row that lacks its key, '${key}'`);
  try {
    return encodeRow(NO_SORT_KEYS, row, id === undefined ? id : typeof id === 'object' ? encode(id) : `${id}`);
  } catch (cause) {
    throw misconfigured('INVALID_PAYLOAD', name, `returned a row that cannot be sent. ${(cause as Error).message}`);
  }
}

export async function loadQuery(
  stream: ChangeStream,
  definition: QueryDefinition,
  request: ListRequest,
  { collector, timeout, signal, keepSlot }: LoadContext,
): Promise<LoadResult> {
  const { name } = definition;
  const watch = request.watch!;
  watch.beginCheck();
  const run = stream.runQuery({
    timeout,
    signal,
    query: (connection) => definition.query(request.peer, request.params, connection),
    onReceived: (bytes, rows, objects) => collector.expect(bytes, rows, objects),
  });
  keepSlot(run.ended);
  const outcome = await run.outcome.catch((cause) => {
    // The tables that it read are unknown, so a change to any table may make it succeed.
    if (!signal.aborted) watch.dependOn(stream.models);
    throw cause;
  });
  if (signal.aborted) throw signal.reason;

  const { models, unwatched } = outcome;
  const named = [...watch.filters.keys()];
  const isUnknown = !models.length && !named.length;
  // A query that read no table may be using its own database client, which shows only once it returns rows. Until then
  // it reruns on any change.
  watch.dependOn(isUnknown ? stream.models : models);
  watch.isUnverified = !models.length && !isUnknown;
  if (unwatched.length) {
    const problem = `reads ${unwatched.join(', ')}, which its feed does not follow. Add each table to the feed's 'tables'. A materialized view or foreign table cannot be followed`;
    throw misconfigured('UNWATCHED_TABLE', name, problem);
  }
  const rows = rowsOf(definition, outcome, request);
  if (isUnknown && rows.length) {
    const problem =
      "returned rows without reading any table through 'connection'. Use it, or name the tables in 'watch'";
    throw misconfigured('UNWATCHED_TABLE', name, problem);
  }

  checkRows(collector.limits, rows.length, 0, 0);
  const findHidden = hiddenFieldFinder([...models, ...named].flatMap((model) => stream.table(model).hidden));
  for (const row of rows) {
    const encoded = encodeResultRow(definition, row);
    const field = findHidden(encoded.text);
    if (field) throw misconfigured('HIDDEN_FIELD', name, `returned '${field}', which the feed hides. Do not select it`);
    collector.add(encoded);
  }
  return { rows: collector.rows };
}
