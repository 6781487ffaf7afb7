/** Parses the text that `rail_read` returns into a page of the outbox. */
import { RailError } from '../../index.js';
import { FORMAT } from '../sql/names.js';
import { newerFormat } from '../schema/setup.js';
import type { GapEvent } from '../types.js';

/**
 * See ../sql/read.ts for the fields. Ids are text, because they may exceed 2^53. `upto`, `last` and `after` are present
 * only in the middle of a span.
 */
export interface OutboxPosition {
  install: string;
  done: string;
  top: string;
  upto?: string;
  last?: string;
  after?: string;
  /** Set if the position was loaded from `rail_consumers`, and not reached by this process's own reading. */
  stored?: true;
}

export interface OutboxEntry {
  id: string;
  /** The time of the write. It distinguishes copies of a database, which have the same install id and reuse ids. */
  stamp: string;
  /** An index into the reader's list of sources. */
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
  /** The last outbox id that was assigned to any writer. */
  taken: string;
  /** Whether a transaction that will notify is open. */
  isCrowded: boolean;
  /**
   * `bell` is the time until which notifications are on, and `time` is the current time, both by the database's clock.
   */
  bell: number;
  time: number;
}

export interface OutboxGap {
  reason: GapEvent['reason'];
  sources: string[];
  /** Identifies the gap, which is repeated on every page of its span. */
  key: string;
}

export interface OutboxPage {
  format: number;
  entries: OutboxEntry[];
  /** The position before the page, and the one after it. */
  span: OutboxPosition;
  next: OutboxPosition;
  /** Whether the span has more pages. */
  more: boolean;
  /** A gap that comes before the entries. */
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

  // A gap is announced between pages, so the page is cut short before a gap that follows a change.
  const cut = entries.findIndex((entry, at) => at > 0 && isGap(entry) && !isGap(entries[at - 1]!));
  if (cut > 0) entries.length = cut;
  const more = cut > 0 || !!head.more;
  const { upto, last, after: _after, ...carriedOver } = span;
  const next = more ? { ...span, after: entries[entries.length - 1]!.id } : { ...carriedOver, done: upto, top: last };

  let gap: OutboxGap | undefined = head.gap
    ? { ...head.gap, key: JSON.stringify([head.gap, span.install, span.done]) }
    : undefined;
  const gapEntries = entries.splice(0, entries.filter(isGap).length);
  if (gapEntries.length) {
    const lost = [...(gap?.sources ?? []), ...gapEntries.map(({ source }) => sources[source]!)];
    gap = { reason: 'reset', sources: lost, key: `${span.install} ${gapEntries.map(({ id, stamp }) => id + stamp)}` };
  }
  return { format, entries, span, next, more, gap, layouts, traffic };
}
