/** Routes each change to the clients of one list that depend on it. */
import type { RailError } from '../../../index.js';
import { now } from '../../../util/time.js';
import { misconfigured } from '../failure.js';
import type { ChangeSource, TableObserver } from '../sources/source.js';
import { FilterIndex } from '../views/filter-index.js';
import { conditionsOf, isPlainObject, type FilterTokens, type TokenReader } from '../views/filter.js';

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

  constructor(
    private readonly index: WatchIndex,
    readonly filters: ReadonlyMap<string, FilterTokens | false>,
    readonly owner: WatchOwner,
  ) {
    this.sequence = index.sequence;
    index.watches.add(this);
    for (const [model, tokens] of filters) {
      if (!tokens) continue;
      const table = index.table(model);
      table.filtered.add(this);
      this.removals.push(table.filters.add(this, tokens), () => table.filtered.delete(this));
    }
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

  /** Creates a watch from what the list's `watch` returned. Rejects with a `ListRefusal` if that is not valid. */
  async open(given: unknown, owner: WatchOwner): Promise<ChangeWatch> {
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
      if (resets === this.resets) return new ChangeWatch(this, new Map(filters), owner);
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
      throw code === 'INVALID_FILTER' ? misconfigured(code, list, message) : cause;
    }
  }
}
