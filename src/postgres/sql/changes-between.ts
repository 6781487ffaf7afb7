/** Compares two positions by the changes between them. It reads the tables alone, so it serves every format. */
import { isPrunedPast } from './prune.js';
import type { OutboxPosition } from '../reader/outbox-page.js';
import { literal } from '../../util/sql-quoting.js';

const sees = (snapshot: string): string => `pg_visible_in_snapshot(xid, ${literal(snapshot)})`;

function isPast({ done, top, upto, after }: OutboxPosition): string {
  const inSpan = upto ? `${sees(upto)} AND id <= ${literal(after!)}` : 'false';
  return `(${sees(done)} AND id <= ${literal(top)} OR ${inSpan})`;
}

/** The most kinds of change that are told apart. */
export const MAX_KINDS = 1000;

/** An entry's source and operation, and an event's name as JSON. A change without its rows has no operation. */
export type ChangeKind = [source: string, operation: string | null, event: string | null];

/** Whether a change in between may be gone, and two ways to those that are not, each by an index. */
function partsOf(s: string, sources: string, from: OutboxPosition, to: OutboxPosition) {
  const done = `${literal(from.done)}::pg_snapshot`;
  const isBetween = `source = ANY (${sources}) AND ${isPast(to)} AND NOT ${isPast(from)}`;
  const tops = [from, to].map(({ last, top }) => `${literal(last ?? top)}::bigint`);
  return {
    isUnknown: `(SELECT install FROM ${s}.rail_feed) <> ${literal(from.install)}
    OR (SELECT last_value FROM ${s}.rail_outbox_id_seq) < greatest(${tops})
    OR EXISTS (SELECT FROM ${s}.rail_sources WHERE source = ANY (${sources}) AND ${isPrunedPast(done)})`,
    ways: [`id > ${literal(from.top)}`, `xid >= pg_snapshot_xmin(${done})`].map(
      (way) => `FROM ${s}.rail_outbox WHERE ${way} AND ${isBetween}`,
    ),
  };
}

/** Gives true if a change of `sources` lies before `to` and not before `from`, or may have before it was lost. */
export function betweenSql(s: string, sources: string, from: OutboxPosition, to: OutboxPosition): string {
  const { isUnknown, ways } = partsOf(s, sources, from, to);
  return `SELECT (${isUnknown} OR ${ways.map((way) => `EXISTS (SELECT ${way})`).join(' OR ')})::text`;
}

/** Gives the kinds of those changes as JSON, or nothing if some may have been lost. */
export function kindsSql(s: string, sources: string, from: OutboxPosition, to: OutboxPosition): string {
  const { isUnknown, ways } = partsOf(s, sources, from, to);
  const kind = `jsonb_build_array(source, CASE WHEN octet_length(coalesce(new_row, old_row)) > 0 THEN operation END,
    CASE operation WHEN 'E' THEN old_row END)`;
  const kinds = ways.map((way) => `SELECT ${kind} ${way}`).join(' UNION ');
  return `SELECT to_jsonb(ARRAY(${kinds} LIMIT ${MAX_KINDS}))::text WHERE NOT (${isUnknown})`;
}
