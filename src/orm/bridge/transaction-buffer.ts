/** The events of an open transaction, kept until its fate is known. It does no I/O. */
import { sameValue } from '../../records/diff.js';

/** Tell it what the database has done. Once it has ended, further calls change nothing. */
export interface RecordTransaction {
  /** A savepoint was set. As in SQL, a name may repeat and then means the latest. */
  savepoint(name: unknown): void;
  /** A savepoint was released: its events now share the fate of what encloses it. */
  release(name: unknown): void;
  /** Drops the events since a savepoint, which stays set. An unknown one counts as older than every event. */
  rollbackTo(name: unknown): void;
  /** The outermost transaction has committed: emits the events, in order. */
  commit(): void;
  rollback(): void;
}

export interface Announcement {
  event: string;
  /** A `bulk` has no `id`. */
  data: { model: string; id?: unknown };
}

export interface Held {
  announcement: Announcement;
  /** The `bulk` that can stand in for it. */
  summary: Announcement;
}

export class HeldEvents implements RecordTransaction {
  private fate: 'open' | 'committed' | 'rolled back' = 'open';
  private doubted = false;
  private held: Held[] = [];
  private readonly marks: { name: unknown; length: number }[] = [];

  constructor(
    private readonly emit: (announcement: Announcement) => void,
    private readonly limit: number,
  ) {}

  get entries(): readonly Held[] {
    return this.held;
  }

  /** Past the limit, `summary` stands in for `announcement`. */
  add(announcement: Announcement, summary: Announcement): void {
    // A write may report after its transaction has ended, if the caller did not await it.
    if (this.fate === 'committed') return this.emit(announcement);
    if (this.fate !== 'open') return;
    if (this.held.length < this.limit) this.held.push({ announcement, summary });
    // One is enough: no rollback can take an earlier entry and leave a later one.
    else if (!this.held.slice(this.limit).some((other) => sameValue(other.summary, summary))) {
      this.held.push({ announcement: summary, summary });
    }
  }

  /** Some of the writes so far may stand, whatever comes: says so at once, and claims no more of them at the commit. */
  doubt(): void {
    this.held = this.held.map(({ summary }) => ({ announcement: summary, summary }));
    this.doubted = true;
    this.summarize(this.held);
  }

  /** Emits one `bulk` for each model and operation among `entries`. */
  summarize(entries: readonly Held[]): void {
    const distinct = new Map(entries.map(({ summary }) => [JSON.stringify(summary), summary]));
    for (const summary of distinct.values()) this.emit(summary);
  }

  savepoint(name: unknown): void {
    this.marks.push({ name, length: this.held.length });
  }

  release(name: unknown): void {
    this.marks.length = Math.max(this.find(name), 0);
  }

  rollbackTo(name: unknown): void {
    const index = this.find(name);
    this.held.splice(this.marks[index]?.length ?? 0);
    this.marks.length = index + 1;
  }

  commit(): void {
    let last: Announcement | undefined;
    for (const { announcement, summary } of this.end('committed')) {
      const repeats = this.doubted && announcement === summary && sameValue(summary, last);
      if (!repeats) this.emit((last = announcement));
    }
  }

  rollback(): void {
    this.end('rolled back');
  }

  private find(name: unknown): number {
    let index = this.marks.length - 1;
    while (index >= 0 && this.marks[index]!.name !== name) index--;
    return index;
  }

  private end(fate: 'committed' | 'rolled back'): Held[] {
    const { held } = this;
    if (this.fate === 'open') this.fate = fate;
    this.held = [];
    return held;
  }
}
