/**
 * Keeps the events of one row in the order of its writes. The answers to two connections may be read in either order,
 * and an older row announced after a newer one would leave every listener wrong for good.
 */
import type { Held, HeldEvents } from '../bridge/transaction-buffer.js';
import { textOfId } from '../bridge/record-events.js';

/** How many rows of one model are remembered for one commit. Past that, any row counts as written. */
const REMEMBERED = 10_000;

/** By model, the ids of some rows, or `'any'`. */
type Rows = Map<string, Set<string> | 'any'>;

interface Unanswered {
  answered: Promise<void>;
  answer(): void;
  /** What has been announced since it was sent. */
  passed: Rows;
}

const idOf = ({ announcement: { data } }: Held): string | undefined =>
  data.id === undefined || data.id === null ? undefined : textOfId(data.id);

function note(rows: Rows, entry: Held): void {
  const { model, id } = entry.announcement.data;
  const ids = rows.get(model) ?? new Set();
  if (ids === 'any' || id === null) return;
  rows.set(model, id === undefined || ids.size >= REMEMBERED ? 'any' : ids.add(textOfId(id)));
}

function includes(rows: Rows, entry: Held): boolean {
  const ids = rows.get(entry.announcement.data.model);
  const id = ids && idOf(entry);
  return !!id && (ids === 'any' || ids.has(id));
}

export class CommitOrder {
  private readonly unanswered = new Map<HeldEvents, Unanswered>();
  private withheld: (() => void)[] | undefined;

  /**
   * Call it before sending what may commit `transaction`. One that wrote the same row and has sent its own commit has
   * ended, or this one could not hold the row's lock, so the wait is only for an answer that is on its way.
   */
  async enter(transaction: HeldEvents): Promise<void> {
    if (this.unanswered.size && transaction.entries.length) {
      const nameOf = (entry: Held) => `${entry.announcement.data.model} ${idOf(entry)}`;
      const mine = new Set(transaction.entries.filter(idOf).map(nameOf));
      const earlier = [...this.unanswered].filter(([other]) => other.entries.some((entry) => mine.has(nameOf(entry))));
      await Promise.all(earlier.map(([, { answered }]) => answered));
    }
    let answer!: () => void;
    const answered = new Promise<void>((resolve) => (answer = resolve));
    this.unanswered.set(transaction, { answered, answer, passed: new Map() });
  }

  /** Emits the events. A `bulk` follows those that may be older than something announced already. */
  commit(transaction: HeldEvents): void {
    const { entries } = transaction;
    const passed = this.unanswered.get(transaction)?.passed;
    const overtaken = passed?.size ? entries.filter((entry) => includes(passed, entry)) : [];
    this.leave(transaction);
    for (const other of this.unanswered.values()) for (const entry of entries) note(other.passed, entry);
    const announce = () => {
      transaction.commit();
      transaction.summarize(overtaken);
    };
    if (this.withheld) this.withheld.push(announce);
    else announce();
  }

  /** Keeps back the events of what commits while `work` runs. They come, in order, as soon as any such work ends. */
  async withhold<T>(work: () => Promise<T>): Promise<T> {
    this.withheld ??= [];
    try {
      return await work();
    } finally {
      const due = this.withheld ?? [];
      this.withheld = undefined;
      for (const announce of due) announce();
    }
  }

  leave(transaction: HeldEvents): void {
    this.unanswered.get(transaction)?.answer();
    this.unanswered.delete(transaction);
  }
}
