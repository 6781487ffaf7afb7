/** Follows migrations: it keeps each table's columns up to date, repairs triggers, and reports what it cannot repair. */
import { RailError } from '../../index.js';
import { now } from '../../util/time.js';
import type { FeedSettings } from '../options.js';
import type { OutboxEntry, OutboxPage } from '../reader/outbox-page.js';
import type { Outbox } from '../reader/outbox.js';
import { TableEvents } from '../rows/table-events.js';
import type { TableFault, TableState } from './catalog-queries.js';
import type { FeedInstaller } from './installer.js';

/** The shortest time between two checks, in milliseconds, whatever `poll` is. */
const MIN_SPACING = 250;

/**
 * Triggers that miss replica-role writes can be repaired only while nobody writes to the table. The feed tries at this
 * many checks in a row. Then it reports the problem, and tries only once in this many checks.
 */
const REPLICA_TRIES = 16;

const FAULTS: Record<TableFault, [code: string, problem: string]> = {
  missing: ['UNKNOWN_MODEL', 'there is no such table'],
  removed: ['NOT_INSTALLED', 'it was uninstalled. Run installSql()'],
  triggers: ['NOT_INSTALLED', 'a trigger is missing or disabled. Run installSql()'],
  inherited: ['INVALID_OPTION', 'another table inherits from it. Use partitions'],
};

export interface CatalogObserver {
  report(error: RailError): void;
  /** The table's columns, key or row-level security have changed. */
  changed(model: TableEvents): void;
}

/** What the catalog remembers about one table. */
interface TrackedTable {
  model: TableEvents;
  state?: TableState;
  /** The fingerprint that `state` belongs to, or '' if the table has to be checked again. */
  fingerprint: string;
  /** The hashes of its facts (see ../sql/facts.ts) and of its columns, from when its columns were last read. */
  facts?: string;
  layout?: string;
  isFiltered?: boolean;
  /** The number of checks in a row that found it to miss replica-role writes. */
  replicaMisses: number;
  hasReportedReplicas: boolean;
  /** Whether a listener may have relied on getting replica-role writes. If so, repairing the triggers writes a gap. */
  expectsReplicas: boolean;
}

const lacksSoftDelete = ({ table, shown }: TableEvents): boolean =>
  !!table.softDelete && !shown.includes(table.softDelete);

const noSoftDelete = ({ table }: TableEvents): RailError =>
  new RailError('INVALID_OPTION', `Option 'softDelete': there is no column '${table.softDelete}' in ${table.path}`);

/**
 * Whether the trigger has stored a column that was hidden when the table was last described. A reinstall can reveal a
 * column without changing the table's layout.
 */
function holdsHiddenColumn(entries: readonly OutboxEntry[], source: number, { hidden }: TableEvents): boolean {
  return hidden.some((name) => {
    const key = `${JSON.stringify(name)}: `;
    return entries.some((entry) => entry.source === source && (entry.newRow || entry.oldRow).includes(key));
  });
}

export class TableCatalog {
  readonly models: readonly TableEvents[];
  private readonly tables: readonly TrackedTable[];
  private checkAt = 0;

  constructor(
    private readonly outbox: Outbox,
    private readonly installer: FeedInstaller,
    private readonly settings: FeedSettings,
    private readonly observer: CatalogObserver,
  ) {
    this.models = settings.tables.map((table) => new TableEvents(table, settings));
    const unchecked = { fingerprint: '', replicaMisses: 0, hasReportedReplicas: false, expectsReplicas: false };
    this.tables = this.models.map((model) => ({ model, ...unchecked }));
  }

  /** Milliseconds until a check is due. Format 1 has no checks. */
  get untilCheck(): number {
    return this.outbox.format > 1 ? Math.max(0, Math.ceil(this.checkAt - now())) : Infinity;
  }

  async open(): Promise<void> {
    const { models, outbox } = this;
    for (const [index, model] of models.entries()) model.source = outbox.sources[index]!;
    // Any gap for an earlier migration is written now, before a new reader takes its position, so that reader skips it.
    if (outbox.format > 1) await this.check();
    else for (const model of models) await this.describe(model);
    const lacking = models.filter(lacksSoftDelete);
    // A single column name applies to those tables that have it, so only one of them needs to.
    const allowed = typeof this.settings.softDelete === 'string' ? models.length - 1 : 0;
    if (lacking.length && lacking.length > allowed) throw noSoftDelete(lacking[0]!);
  }

  /** Reloads the columns of each table that the page shows to have changed. */
  async prepare({ layouts, entries }: OutboxPage): Promise<void> {
    for (const [source, layout] of Object.entries(layouts ?? {})) {
      const index = this.outbox.sources.indexOf(source);
      const table = this.tables[index];
      if (!table || layout === null) continue;
      if (layout === table.layout && !holdsHiddenColumn(entries, index, table.model)) continue;
      await this.describe(table.model);
      table.layout = layout;
    }
  }

  /** Any gap that the check finds is written to the outbox, and arrives with a later read. */
  async check(): Promise<void> {
    const { install, poll } = this.settings;
    // This is set first, so that a check which keeps failing does not stop delivery.
    this.checkAt = now() + Math.max(poll, MIN_SPACING);
    let filtered = await this.refreshStates(install);
    const broken = this.tables.filter((table) => this.needsRepair(table) && install);
    const failures = new Map<TrackedTable, unknown>();
    for (const table of broken) {
      const settings = { ...table.model.table, path: table.model.source };
      await this.installer.repair(settings, table.expectsReplicas).catch((cause) => failures.set(table, cause));
    }
    if (broken.length) filtered = await this.refreshStates(false);

    for (const table of this.tables) {
      const { model, state } = table;
      this.setFault(model, state!.fault, failures.get(table));
      this.reportReplicas(table);
      if (state!.facts !== table.facts) await this.describe(model);
      table.facts = state!.facts;
      const isFiltered = filtered.includes(model.source);
      if (isFiltered && table.isFiltered === false) this.observer.changed(model);
      table.isFiltered = isFiltered;
    }
  }

  /** Resolves with the sources whose row-level security applies to this reader. */
  private async refreshStates(willRepair: boolean): Promise<string[]> {
    const checked = this.tables.map(({ fingerprint }) => fingerprint);
    const { fingerprints, states, filtered } = await this.outbox.check(checked, willRepair);
    for (const [index, table] of this.tables.entries()) {
      const state = states[table.model.source];
      if (!state) continue;
      table.state = state;
      table.fingerprint = (!state.wasOutdated && fingerprints?.[index]) || '';
    }
    return filtered;
  }

  private needsRepair(table: TrackedTable): boolean {
    const { fault, missesReplicas } = table.state!;
    if (fault) return fault === 'triggers';
    const misses = (table.replicaMisses = missesReplicas ? table.replicaMisses + 1 : 0);
    return missesReplicas && (misses < REPLICA_TRIES || misses % REPLICA_TRIES === 0);
  }

  private reportReplicas(table: TrackedTable): void {
    const { fault, missesReplicas, isOwned } = table.state!;
    if (fault) return;
    if (!missesReplicas) return void Object.assign(table, { hasReportedReplicas: false, expectsReplicas: true });
    const mayBeRepaired = this.settings.install && isOwned && table.replicaMisses < REPLICA_TRIES;
    if (mayBeRepaired || table.hasReportedReplicas) return;
    table.hasReportedReplicas = table.expectsReplicas = true;
    const message = `The change feed misses writes to ${table.model.source} that are made with session_replication_role = replica, as by logical replication. Run installSql() as the table's owner`;
    this.observer.report(new RailError('NOT_INSTALLED', message));
  }

  private async describe(model: TableEvents): Promise<void> {
    const [wasKnown, lacked] = [model.shown.length > 0, lacksSoftDelete(model)];
    if (!model.describe(await this.outbox.describe(model.source)) || !wasKnown) return;
    this.observer.changed(model);
    if (!lacked && lacksSoftDelete(model)) this.observer.report(noSoftDelete(model));
  }

  private setFault(model: TableEvents, fault: TableFault | null, cause: unknown): void {
    const before = model.fault;
    if (!fault) return void (model.fault = undefined);
    const [code, problem] = FAULTS[fault];
    model.fault = new RailError(code, `The change feed is missing writes to ${model.source}: ${problem}`, { cause });
    if (model.fault.message !== before?.message) this.observer.report(model.fault);
  }
}
