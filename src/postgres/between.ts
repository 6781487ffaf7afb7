/** Compares two positions by the changes between them. It reads the tables alone, so it serves every format. */
import { isPrunedPast } from './format/prune.js';
import type { Position } from './page.js';
import { literal } from './quote.js';

const sees = (snapshot: string): string => `pg_visible_in_snapshot(xid, ${literal(snapshot)})`;

function isPast({ done, top, upto, after }: Position): string {
  const inSpan = upto ? `${sees(upto)} AND id <= ${literal(after!)}` : 'false';
  return `(${sees(done)} AND id <= ${literal(top)} OR ${inSpan})`;
}

/** Gives true if a change of `sources` lies before `to` and not before `from`, or may have before it was lost. */
export function betweenSql(s: string, sources: string, from: Position, to: Position): string {
  const done = `${literal(from.done)}::pg_snapshot`;
  const isBetween = `source = ANY (${sources}) AND ${isPast(to)} AND NOT ${isPast(from)}`;
  const tops = [from, to].map(({ last, top }) => `${literal(last ?? top)}::bigint`);
  return `SELECT ((SELECT install FROM ${s}.rail_feed) <> ${literal(from.install)}
    OR (SELECT last_value FROM ${s}.rail_outbox_id_seq) < greatest(${tops})
    OR EXISTS (SELECT FROM ${s}.rail_sources WHERE source = ANY (${sources}) AND ${isPrunedPast(done)})
    OR EXISTS (SELECT FROM ${s}.rail_outbox WHERE id > ${literal(from.top)} AND ${isBetween})
    OR EXISTS (SELECT FROM ${s}.rail_outbox WHERE xid >= pg_snapshot_xmin(${done}) AND ${isBetween}))::text`;
}
