/** Keeps up with migrations: knows each table's columns, mends its triggers where it may, and reports what it cannot. */
import { RailError } from '../../index.js';
import { now } from '../../util/time.js';
import { TableEvents } from '../rows/table-events.js';
import type { FeedSettings } from '../options.js';
import type { TableFault, Outbox, TableState } from '../reader/outbox.js';
import type { OutboxPage } from '../reader/outbox-page.js';

/** The least time between two checks, in milliseconds, whatever `poll` is. */
const MIN_SPACING = 250;

/** Triggers that miss replicas' writes are tried at this many checks in a row, and then at one in as many. */
const REPLICA_TRIES = 16;

const FAULTS: Record<TableFault, [code: string, problem: string]> = {
  missing: ['UNKNOWN_MODEL', 'there is no such table'],
  removed: ['NOT_INSTALLED', 'it was uninstalled. Run installSql()'],
  triggers: ['NOT_INSTALLED', 'a trigger is missing or disabled. Run installSql()'],
  inherited: ['INVALID_OPTION', 'another table inherits from it. Use partitions'],
};

export interface CatalogObserver {
  report(error: RailError): void;
  /** The model's columns, key or row-level security are not what they were. */
  changed(model: TableEvents): void;
}

const lacksSoftDelete = ({ table, shown }: TableEvents): boolean =>
  !!table.softDelete && !shown.includes(table.softDelete);

const noSoftDelete = ({ table }: TableEvents): RailError =>
  new RailError('INVALID_OPTION', `Option 'softDelete': there is no column '${table.softDelete}' in ${table.path}`);

export class TableCatalog {
  readonly models: readonly TableEvents[];
  private checkAt = 0;
  /** For each model, the hashes that the last check and the last page gave. */
  private readonly facts = new Map<TableEvents, string>();
  private readonly layouts = new Map<TableEvents, string>();
  private readonly filtered = new Map<TableEvents, boolean>();
  /** For each model, the checks in a row that have found it to miss replicas' writes. */
  private readonly misses = new Map<TableEvents, number>();

  constructor(
    private readonly outbox: Outbox,
    private readonly settings: FeedSettings,
    private readonly observer: CatalogObserver,
  ) {
    this.models = settings.tables.map((table) => new TableEvents(table, settings));
  }

  /** Milliseconds until a check is due. Format 1 has none. */
  get untilCheck(): number {
    return this.outbox.format > 1 ? Math.max(0, Math.ceil(this.checkAt - now())) : Infinity;
  }

  async open(): Promise<void> {
    const { models, outbox } = this;
    for (const [index, model] of models.entries()) model.source = outbox.sources[index]!;
    // A gap for what happened before now then lies behind a reader that starts from now.
    if (outbox.format > 1) await this.check();
    else for (const model of models) await this.describe(model);
    const lacking = models.filter(lacksSoftDelete);
    // One name for all tables is meant for those that have it.
    const spared = typeof this.settings.softDelete === 'string' ? models.length - 1 : 0;
    if (lacking.length && lacking.length > spared) throw noSoftDelete(lacking[0]!);
  }

  /** Makes the models fit the columns that the tables had when the page was read. */
  async prepare({ layouts }: OutboxPage): Promise<void> {
    for (const [source, layout] of Object.entries(layouts ?? {})) {
      const model = this.models[this.outbox.sources.indexOf(source)];
      if (!model || layout === null || layout === this.layouts.get(model)) continue;
      await this.describe(model);
      this.layouts.set(model, layout);
    }
  }

  /** Any gap that it finds goes into the outbox. */
  async check(): Promise<void> {
    const { outbox, models } = this;
    const { install, poll } = this.settings;
    // Set first, so that a check which keeps failing does not stop delivery.
    this.checkAt = now() + Math.max(poll, MIN_SPACING);
    let states = await outbox.check(install);
    const broken = install ? models.filter((model) => this.needsRepair(model, states[model.source]!)) : [];
    const failures = new Map<TableEvents, unknown>();
    for (const model of broken) await outbox.repair(model).catch((cause) => failures.set(model, cause));
    if (broken.length) states = await outbox.check(false);

    for (const model of models) {
      const { fault, facts, isFiltered } = states[model.source]!;
      this.setFault(model, fault, failures.get(model));
      if (facts !== this.facts.get(model)) await this.describe(model);
      this.facts.set(model, facts);
      if (isFiltered && this.filtered.get(model) === false) this.observer.changed(model);
      this.filtered.set(model, !!isFiltered);
    }
  }

  private needsRepair(model: TableEvents, { fault, missesReplicas }: TableState): boolean {
    if (fault) return fault === 'triggers';
    const count = missesReplicas ? (this.misses.get(model) ?? 0) + 1 : 0;
    this.misses.set(model, count);
    return missesReplicas && (count < REPLICA_TRIES || count % REPLICA_TRIES === 0);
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
