/** Finds the changes between two positions. It uses none of the stored functions, so it works with every format. */
import { isPrunedPast } from './prune.js';
import type { OutboxPosition } from '../reader/outbox-page.js';
import { literal } from '../../util/sql-quoting.js';

const sees = (snapshot: string): string => `pg_visible_in_snapshot(xid, ${literal(snapshot)})`;

function isPast({ done, top, upto, after }: OutboxPosition): string {
  const inSpan = upto ? `${sees(upto)} AND id <= ${literal(after!)}` : 'false';
  return `(${sees(done)} AND id <= ${literal(top)} OR ${inSpan})`;
}

/** The most kinds of change that one query lists. */
export const MAX_KINDS = 1000;

/** An entry's source and operation, and an event's name as JSON. A change without its rows has no operation. */
export type ChangeKind = [source: string, operation: string | null, event: string | null];

/**
 * Returns SQL fragments for the changes between two positions. `isUnknown` is true if some of them may have been lost.
 * `searches` are two indexed scans that together find the others.
 */
function partsOf(s: string, sources: string, from: OutboxPosition, to: OutboxPosition) {
  const done = `${literal(from.done)}::pg_snapshot`;
  const isBetween = `source = ANY (${sources}) AND ${isPast(to)} AND NOT ${isPast(from)}`;
  const tops = [from, to].map(({ last, top }) => `${literal(last ?? top)}::bigint`);
  return {
    isUnknown: `(SELECT install FROM ${s}.rail_feed) <> ${literal(from.install)}
    OR (SELECT last_value FROM ${s}.rail_outbox_id_seq) < greatest(${tops})
    OR EXISTS (SELECT FROM ${s}.rail_sources WHERE source = ANY (${sources}) AND ${isPrunedPast(done)})`,
    searches: [`id > ${literal(from.top)}`, `xid >= pg_snapshot_xmin(${done})`].map(
      (search) => `FROM ${s}.rail_outbox WHERE ${search} AND ${isBetween}`,
    ),
  };
}

/** Selects whether `sources` has a change after `from` and before `to`, or may have had one that is now lost. */
export function betweenSql(s: string, sources: string, from: OutboxPosition, to: OutboxPosition): string {
  const { isUnknown, searches } = partsOf(s, sources, from, to);
  return `SELECT (${isUnknown} OR ${searches.map((search) => `EXISTS (SELECT ${search})`).join(' OR ')})::text`;
}

/** Selects the kinds of those changes as JSON, or no row if some may have been lost. */
export function kindsSql(s: string, sources: string, from: OutboxPosition, to: OutboxPosition): string {
  const { isUnknown, searches } = partsOf(s, sources, from, to);
  const kind = `jsonb_build_array(source, CASE WHEN octet_length(coalesce(new_row, old_row)) > 0 THEN operation END,
    CASE operation WHEN 'E' THEN old_row END)`;
  const kinds = searches.map((search) => `SELECT ${kind} ${search}`).join(' UNION ');
  return `SELECT to_jsonb(ARRAY(${kinds} LIMIT ${MAX_KINDS}))::text WHERE NOT (${isUnknown})`;
}

/** How many changes `changesBeforeSql` searches. The outbox has no index on `source`. */
const MAX_SEARCH = 200_000;

/**
 * Selects, as JSON, the sources that have a change before `position`, each with an event's name where there is one.
 * A source that may have changes which were pruned, or lie too far back to search, is listed without a name.
 */
export function changesBeforeSql(s: string, sources: string, position: OutboxPosition): string {
  const last = `${literal(position.last ?? position.top)}::bigint`;
  return `SELECT to_jsonb(ARRAY(
    SELECT jsonb_build_array(source, CASE operation WHEN 'E' THEN old_row END) FROM ${s}.rail_outbox
      WHERE id > ${last} - ${MAX_SEARCH} AND id <= ${last} AND source = ANY (${sources}) AND ${isPast(position)}
    UNION SELECT jsonb_build_array(source, NULL) FROM ${s}.rail_sources WHERE source = ANY (${sources})
      AND (pruned_xid IS NOT NULL OR (SELECT min(id) FROM ${s}.rail_outbox) <= ${last} - ${MAX_SEARCH})))::text`;
}
