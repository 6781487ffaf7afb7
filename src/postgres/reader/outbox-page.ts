/** A page of the outbox, from the text that `rail_read` gives. */
import { RailError } from '../../index.js';
import { FORMAT } from '../sql/names.js';
import { newerFormat } from '../schema/install.js';
import type { GapEvent } from '../types.js';

/** See ../sql/read.ts. Ids are text, since they may pass 2^53. `upto`, `last` and `after` are present inside a span. */
export interface OutboxPosition {
  install: string;
  done: string;
  top: string;
  upto?: string;
  last?: string;
  after?: string;
  /** Present if it comes from the consumer's row, not from this process's own reading. */
  stored?: true;
}

export interface OutboxEntry {
  id: string;
  /** The time of the write, which tells apart the copies of one database: they share an install id and a counter. */
  stamp: string;
  /** Its place among the reader's sources. */
  source: number;
  /** `I`, `U`, `D`, `T`, `E` for an event, or `G` for a gap. */
  operation: string;
  newRow: string;
  oldRow: string;
  /** Empty in format 1. */
  xid: string;
}

/** How busy the writers are. See ../sql/notify.ts. */
export interface WriterActivity {
  /** The last id that any writer took. */
  taken: string;
  /** Whether a transaction that will notify is open. */
  isCrowded: boolean;
  bell: number;
  time: number;
}

export interface OutboxGap {
  reason: GapEvent['reason'];
  sources: string[];
  /** The same on each page that has this gap. */
  key: string;
}

export interface OutboxPage {
  format: number;
  entries: OutboxEntry[];
  /** The position before the page, and the one after it. */
  span: OutboxPosition;
  next: OutboxPosition;
  /** Whether the span goes on. */
  more: boolean;
  /** It comes before the entries. */
  gap: OutboxGap | undefined;
  /** For each table in the page, a hash of its columns; `null` if the table is gone. */
  layouts: Record<string, string | null> | null;
  traffic: WriterActivity | undefined;
}

function entriesOf(text: string, format: number): OutboxEntry[] {
  const fields = text ? text.split('\t') : [];
  const entries: OutboxEntry[] = [];
  for (let at = 0; at < fields.length;) {
    entries.push({
      id: fields[at++]!,
      stamp: fields[at++]!,
      source: +fields[at++]! - 1,
      operation: fields[at++]!,
      newRow: fields[at++]!,
      oldRow: fields[at++]!,
      xid: format > 1 ? fields[at++]! : '',
    });
  }
  return entries;
}

const isGap = ({ operation }: OutboxEntry): boolean => operation === 'G';

export function parsePage(answer: string, sources: readonly string[]): OutboxPage {
  const end = answer.indexOf('\n');
  const head = JSON.parse(answer.slice(0, end));
  const { version: format, span, layouts, traffic } = head;
  if (format > FORMAT) throw new RailError('UNSUPPORTED_VERSION', newerFormat(format));
  const entries = entriesOf(answer.slice(end + 1), format);

  // A gap is announced between pages, so a page ends before one that follows a change.
  const cut = entries.findIndex((entry, at) => at > 0 && isGap(entry) && !isGap(entries[at - 1]!));
  if (cut > 0) entries.length = cut;
  const more = cut > 0 || !!head.more;
  const { upto, last, after: _after, ...lasting } = span;
  const next = more ? { ...span, after: entries[entries.length - 1]!.id } : { ...lasting, done: upto, top: last };

  let gap: OutboxGap | undefined = head.gap
    ? { ...head.gap, key: JSON.stringify([head.gap, span.install, span.done]) }
    : undefined;
  const marks = entries.splice(0, entries.filter(isGap).length);
  if (marks.length) {
    const lost = [...(gap?.sources ?? []), ...marks.map(({ source }) => sources[source]!)];
    gap = { reason: 'reset', sources: lost, key: `${span.install} ${marks.map(({ id, stamp }) => id + stamp)}` };
  }
  return { format, entries, span, next, more, gap, layouts, traffic };
}
