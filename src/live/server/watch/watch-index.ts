/** Routes each change to the clients of one list that depend on it. */
import { encode } from '../../../codec/codec.js';
import type { RailError } from '../../../index.js';
import { now } from '../../../util/time.js';
import { isRefusal, misconfigured, SourceUnavailable } from '../failure.js';
import type { ChangeSource, TableObserver } from '../sources/source.js';
import { FilterIndex } from '../views/filter-index.js';
import { conditionsOf, isPlainObject, type FilterTokens, type TokenReader } from '../views/filter.js';

/** The most calls of `watch` before one run. It stops a `watch` that answers differently every time. */
const MAX_REVISIONS = 3;

type TableFilters = ReadonlyMap<string, FilterTokens | false>;

/** What one call of a list's `watch` returned. */
interface WatchAnswer {
  readonly filters: TableFilters;
  /** The result as text, by which an unchanged one is recognized. */
  readonly text: string | undefined;
  /** The index's `sequence` when the call began. */
  readonly sequence: number;
}

function textOf(given: unknown): string | undefined {
  try {
    return encode(given);
  } catch {
    // Checking the filters gives the better error.
    return undefined;
  }
}

/** The client's side of a watch. */
export interface WatchOwner {
  /** Something that it depends on has changed. */
  changed(): void;
  /** A table that its `watch` names has been migrated, so its filters have to be made again. */
  reset(): void;
  /**
   * Reruns its `query` or `where` although no change has triggered that. Resolves with whether the result is different.
   */
  audit(): Promise<boolean>;
}

/** The watches that depend on one table, either on all of its rows or through a filter. */
class TableWatches {
  /** The index's `sequence` at the table's latest change. */
  lastChange = 0;
  readonly unfiltered = new Set<ChangeWatch>();
  readonly filtered = new Set<ChangeWatch>();
  readonly filters = new FilterIndex<ChangeWatch>();
}

/** What one client's list depends on: the tables that its `watch` names, and the others that its query has read. */
export class ChangeWatch {
  /** Counts the changes that it has passed on. */
  hits = 0;
  /** When its `query` or `where` last began. */
  checkedAt = now();
  /** Whether its query reads through a client of its own, so that only `watch` says which tables matter. */
  isUnverified = false;
  private sequence: number;
  private readonly removals: (() => void)[] = [];
  private unfilteredModels: readonly string[] = [];
  private isClosed = false;
  private revisions = 0;

  constructor(
    private readonly index: WatchIndex,
    private readonly callWatch: () => unknown,
    private answer: WatchAnswer,
    readonly owner: WatchOwner,
  ) {
    this.sequence = index.sequence;
    index.watches.add(this);
    this.addFilters();
  }

  get filters(): TableFilters {
    return this.answer.filters;
  }

  /** Whether the filters of `watch` have excluded a change since the last check. */
  get hasIgnoredChanges(): boolean {
    if (this.isUnverified) return this.hasUnrelatedChanges;
    return [...this.filters.keys()].some((model) => this.index.table(model).lastChange > this.sequence);
  }

  /** Whether any table has changed since its last check without a rerun, even one that it is not known to read. */
  get hasUnrelatedChanges(): boolean {
    return this.index.sequence > this.sequence;
  }

  hit(): void {
    this.hits++;
    this.owner.changed();
  }

  /**
   * Calls `watch` again if any table has changed since its last call began, because it may have read its filters from
   * the database. New filters miss the changes that arrive while they are being read, so they are checked in turn.
   */
  async revise(): Promise<void> {
    const revision = ++this.revisions;
    for (let calls = 0; calls < MAX_REVISIONS && this.answer.sequence !== this.index.sequence; calls++) {
      const answer = await this.index.ask(this.callWatch, this.answer);
      if (this.isClosed || revision !== this.revisions) return;
      const isSame = answer.filters === this.filters;
      this.answer = answer;
      if (isSame) return;
      this.removeFilters();
      this.addFilters();
    }
  }

  /** Call this just before running the `query` or `where`. */
  beginCheck(): void {
    this.sequence = this.index.sequence;
    this.checkedAt = now();
  }

  /** Records the tables that the query has read. If `watch` does not name a table, every change to it counts. */
  dependOn(models: readonly string[]): void {
    if (this.isClosed) return;
    for (const model of this.unfilteredModels) this.index.table(model).unfiltered.delete(this);
    this.unfilteredModels = models.filter((model) => !this.filters.has(model));
    const tables = this.unfilteredModels.map((model) => this.index.table(model));
    for (const table of tables) table.unfiltered.add(this);
    // A table may have changed during the query, before the query was known to read it.
    if (tables.some(({ lastChange }) => lastChange > this.sequence)) this.hit();
  }

  close(): void {
    this.dependOn([]);
    this.isClosed = true;
    this.index.watches.delete(this);
    this.removeFilters();
  }

  private addFilters(): void {
    for (const [model, tokens] of this.filters) {
      if (!tokens) continue;
      const table = this.index.table(model);
      table.filtered.add(this);
      this.removals.push(table.filters.add(this, tokens), () => table.filtered.delete(this));
    }
  }

  private removeFilters(): void {
    for (const remove of this.removals.splice(0)) remove();
  }
}

export class WatchIndex implements TableObserver {
  readonly watches = new Set<ChangeWatch>();
  /** Counts the changes to all tables. */
  sequence = 0;
  private resets = 0;
  private readonly tables = new Map<string, TableWatches>();

  constructor(
    private readonly list: string,
    private readonly source: ChangeSource,
  ) {}

  table(model: string): TableWatches {
    let table = this.tables.get(model);
    if (!table) this.tables.set(model, (table = new TableWatches()));
    return table;
  }

  /** Creates a watch from what `callWatch` returns. Rejects as `ask` does. */
  async open(callWatch: () => unknown, owner: WatchOwner): Promise<ChangeWatch> {
    return new ChangeWatch(this, callWatch, await this.ask(callWatch), owner);
  }

  /**
   * Calls the list's `watch`, and reuses the filters of `previous` if the result is the same. Rejects with a
   * `ListRefusal` if the result is not valid, with `SourceUnavailable`, or with whatever the application threw.
   */
  async ask(callWatch: () => unknown, previous?: WatchAnswer): Promise<WatchAnswer> {
    const { sequence } = this;
    const given = await callWatch();
    const text = textOf(given);
    if (text && text === previous?.text) return { ...previous, sequence };
    if (!isPlainObject(given)) {
      throw misconfigured(
        'INVALID_FILTER',
        this.list,
        "has a 'watch' that did not return an object of tables and filters",
      );
    }
    for (;;) {
      const { resets } = this;
      const filters = await Promise.all(Object.entries(given).map(([model, filter]) => this.filterOf(model, filter)));
      if (resets === this.resets) return { filters: new Map(filters), text, sequence };
    }
  }

  change(model: string, tokenAt: TokenReader | undefined): void {
    const table = this.table(model);
    table.lastChange = ++this.sequence;
    for (const watch of table.unfiltered) watch.hit();
    if (!table.filtered.size) return;
    try {
      if (tokenAt) return table.filters.match(tokenAt, (watch) => watch.hit());
    } catch {
      // The row lacks a column, or has a value that cannot be compared. It may pass any filter.
    }
    for (const watch of table.filtered) watch.hit();
  }

  reset(model: string): void {
    this.resets++;
    this.change(model, undefined);
    for (const { owner } of [...this.table(model).filtered]) owner.reset();
  }

  private async filterOf(model: string, filter: unknown): Promise<[string, FilterTokens | false]> {
    const { list, source } = this;
    if (!source.has(model)) {
      throw misconfigured(
        'UNWATCHED_TABLE',
        list,
        `has a 'watch' that names '${model}', which its source does not follow`,
      );
    }
    if (filter === false) return [model, false];
    const subject = `has a 'watch' that, for '${model}',`;
    try {
      return [model, await source.tokensOf(model, conditionsOf(subject, filter), subject)];
    } catch (cause) {
      const { code, message } = cause as RailError;
      if (code === 'INVALID_FILTER') throw misconfigured(code, list, message);
      // The source reports its own outages.
      throw isRefusal(cause) ? cause : new SourceUnavailable();
    }
  }
}
