/**
 * Emits the events of one row in the order of its writes. Responses on two connections can arrive in either order, and
 * if an older version of a row were emitted after a newer one, listeners would keep the older version.
 */
import type { BufferedEvent, TransactionBuffer } from '../bridge/transaction-buffer.js';
import { textOfId } from '../bridge/record-events.js';

/** How many ids of one model are remembered for one pending commit. Beyond that, every row counts as written. */
const MAX_IDS_PER_MODEL = 10_000;

/** For each model, when each of some rows was last written, by id. It is `'any'` if the rows are unknown. */
type IdsByModel = Map<string, Map<string, number> | 'any'>;

interface PendingCommit {
  answered: Promise<void>;
  answer(): void;
  /** The rows whose events were emitted after this commit was sent. */
  emittedSince: IdsByModel;
}

const idOf = ({ outgoing: { data } }: BufferedEvent): string | undefined =>
  data.id === undefined || data.id === null ? undefined : textOfId(data.id);

function recordWrite(rows: IdsByModel, { outgoing: { data, writtenAt = Infinity } }: BufferedEvent): void {
  const ids = rows.get(data.model) ?? new Map<string, number>();
  if (ids === 'any' || data.id === null) return;
  if (data.id === undefined || ids.size >= MAX_IDS_PER_MODEL) return void rows.set(data.model, 'any');
  const id = textOfId(data.id);
  rows.set(data.model, ids.set(id, Math.max(writtenAt, ids.get(id) ?? 0)));
}

/** Whether `rows` may include a later write of the entry's row. A write whose time is unknown counts as later. */
function isOvertaken(rows: IdsByModel, entry: BufferedEvent): boolean {
  const ids = rows.get(entry.outgoing.data.model);
  const id = ids && idOf(entry);
  return !!id && (ids === 'any' || (ids.get(id) ?? -1) >= (entry.outgoing.writtenAt ?? 0));
}

export class CommitOrder {
  private readonly unanswered = new Map<TransactionBuffer, PendingCommit>();
  private withheld: (() => void)[] | undefined;

  /**
   * Call this before sending a statement that may commit `transaction`. It waits for pending commits that wrote the
   * same rows. The database has already finished those, or this transaction could not hold the rows' locks, so the wait
   * lasts only until their responses arrive.
   */
  async enter(transaction: TransactionBuffer): Promise<void> {
    if (this.unanswered.size && transaction.entries.length) {
      const nameOf = (entry: BufferedEvent) => `${entry.outgoing.data.model} ${idOf(entry)}`;
      const ownRows = new Set(transaction.entries.filter(idOf).map(nameOf));
      const earlier = [...this.unanswered].filter(([other]) =>
        other.entries.some((entry) => ownRows.has(nameOf(entry))),
      );
      await Promise.all(earlier.map(([, { answered }]) => answered));
    }
    let answer!: () => void;
    const answered = new Promise<void>((resolve) => (answer = resolve));
    this.unanswered.set(transaction, { answered, answer, emittedSince: new Map() });
  }

  /** Emits the events. If some may be older than events already emitted for the same rows, a `bulk` follows them. */
  commit(transaction: TransactionBuffer): void {
    const { entries } = transaction;
    const emittedMeanwhile = this.unanswered.get(transaction)?.emittedSince;
    const overtaken = emittedMeanwhile?.size ? entries.filter((entry) => isOvertaken(emittedMeanwhile, entry)) : [];
    this.leave(transaction);
    for (const other of this.unanswered.values()) for (const entry of entries) recordWrite(other.emittedSince, entry);
    const announce = () => {
      transaction.commit();
      transaction.emitSummaries(overtaken);
    };
    if (this.withheld) this.withheld.push(announce);
    else announce();
  }

  /**
   * Delays the events of transactions that commit while `work` runs. They are emitted in order when any such work ends.
   */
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

  leave(transaction: TransactionBuffer): void {
    this.unanswered.get(transaction)?.answer();
    this.unanswered.delete(transaction);
  }
}
