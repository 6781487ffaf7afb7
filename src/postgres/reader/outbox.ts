/** The queries that a reader runs against the outbox. */
import { RailError } from '../../index.js';
import { identifier, literal, textArray } from '../../util/sql-quoting.js';
import { now } from '../../util/time.js';
import type { ReaderConnection } from '../connection/connection.js';
import type { FeedSettings } from '../options.js';
import type { TableColumn } from '../rows/table-events.js';
import { checkSql, describeSql, type CheckResult } from '../schema/catalog-queries.js';
import { betweenSql, kindsSql, MAX_KINDS, changesBeforeSql, type ChangeKind } from '../sql/changes-between.js';
import { EVENTS, FORMAT } from '../sql/names.js';
import { parsePage, type OutboxPage, type OutboxPosition } from './outbox-page.js';

/** The longest time between two prunes, in milliseconds. A change may outlive the retention by this much. */
const MAX_PRUNE_SPACING = 60_000;

/** A retention longer than a thousand years counts as infinite, because an `interval` could overflow. */
const MAX_RETENTION = 3e13;

export const interval = (milliseconds: number): string => `interval '${Math.round(milliseconds)} milliseconds'`;

export class Outbox {
  /**
   * The values of the outbox's `source` column to read: each table in the order of the settings, then `EVENTS` if
   * wanted.
   */
  sources: string[] = [];
  /** The stored format, which a migration may raise at any time. */
  format = FORMAT;
  private readonly s: string;
  /** `sources` as one array constant, which the database parses faster than an ARRAY expression. */
  private sourcesLiteral = '';
  private pruneAt = 0;

  constructor(
    private readonly connection: ReaderConnection,
    private readonly settings: FeedSettings,
  ) {
    this.s = identifier(settings.schema);
  }

  /** Reads the format and the tables' full names. The feed has to be installed. */
  async open(): Promise<void> {
    const { tables, events } = this.settings;
    const paths = textArray(tables.map(({ path }) => path));
    const answer = await this.connection.queryValue(`SELECT jsonb_build_object('format', version,
      'sources', ARRAY(SELECT format('%I.%I', n.nspname, c.relname) FROM unnest(${paths}) WITH ORDINALITY given (path, place)
        LEFT JOIN pg_class c ON c.oid = to_regclass(path) LEFT JOIN pg_namespace n ON n.oid = c.relnamespace ORDER BY place)
      )::text FROM ${this.s}.rail_feed`);
    const { format, sources } = JSON.parse(answer!) as { format: number; sources: string[] };
    const duplicate = sources.find((source, index) => sources.indexOf(source) !== index);
    if (duplicate) throw new RailError('INVALID_OPTION', `Option 'tables' names ${duplicate} twice`);
    this.format = format;
    this.sources = events.length ? [...sources, EVENTS] : sources;
    this.sourcesLiteral = literal(`{${this.sources.map((source) => `"${source.replace(/["\\]/g, '\\$&')}"`)}}`);
  }

  /** The position after everything that has been committed so far. */
  async present(): Promise<OutboxPosition> {
    const answer = await this.connection
      .queryValue(`SELECT jsonb_build_object('install', install, 'done', pg_current_snapshot()::text,
      'top', (SELECT coalesce(max(id), 0)::text FROM ${this.s}.rail_outbox))::text FROM ${this.s}.rail_feed`);
    return JSON.parse(answer!);
  }

  /** The page after `position`, or nothing while the session is inside a transaction of the application's. */
  async read(position: OutboxPosition): Promise<OutboxPage | undefined> {
    const place = literal(JSON.stringify({ ...position, format: FORMAT }));
    const given = `${this.sourcesLiteral}, ${place}, ${this.settings.batch}`;
    const answer = await this.connection.queryValue(`SELECT ${this.s}.rail_read(${given})`);
    if (!answer) return;
    const page = parsePage(answer, this.sources);
    this.format = page.format;
    return page;
  }

  /** Whether there is a change after `from` and before `to`. It is also true if that cannot be determined. */
  async hasBetween(from: OutboxPosition, to: OutboxPosition): Promise<boolean> {
    if (from.install !== to.install) return true;
    return (await this.connection.queryValue(betweenSql(this.s, textArray(this.sources), from, to))) === 'true';
  }

  /** The kinds of the changes between `from` and `to`, or `undefined` if they cannot be determined. */
  async kindsBetween(from: OutboxPosition, to: OutboxPosition): Promise<ChangeKind[] | undefined> {
    if (from.install !== to.install) return;
    const answer = await this.connection.queryValue(kindsSql(this.s, textArray(this.sources), from, to));
    const kinds: ChangeKind[] | undefined = answer ? JSON.parse(answer) : undefined;
    return kinds && kinds.length < MAX_KINDS ? kinds : undefined;
  }

  /** Which of `sources` have, or may have had, a change before `position`. Events are listed with their names. */
  async changesBefore(sources: string[], position: OutboxPosition): Promise<[source: string, event: string | null][]> {
    const answer = await this.connection.queryValue(changesBeforeSql(this.s, textArray(sources), position));
    return JSON.parse(answer!).map(([source, event]: string[]) => [source, event && JSON.parse(event)]);
  }

  /** Turns notifications on for a time, or off with 0. See ../sql/notify.ts. */
  async listen(milliseconds: number): Promise<number | undefined> {
    return Number(await this.connection.queryValue(`SELECT ${this.s}.rail_listen(${milliseconds})::text`)) || undefined;
  }

  /** Checks the tables whose fingerprint is not the one in `checked`. See ../sql/check.ts. */
  async check(checked: readonly string[], willRepair: boolean): Promise<CheckResult> {
    const { s, format, sources } = this;
    return JSON.parse((await this.connection.queryValue(checkSql(s, { format, sources, checked, willRepair })))!);
  }

  async describe(source: string): Promise<TableColumn[]> {
    return JSON.parse((await this.connection.queryValue(describeSql(this.s, this.format, source)))!);
  }

  /** Removes one batch of old changes if that is due. Resolves with whether there are more to remove. */
  async prune(): Promise<boolean> {
    const { retention } = this.settings;
    if (retention > MAX_RETENTION || now() < this.pruneAt) return false;
    const spacing = Math.min(retention / 2, MAX_PRUNE_SPACING);
    // This is set first, so that a prune which keeps failing does not slow delivery down.
    this.pruneAt = now() + spacing;
    const given = `${interval(retention)}, ${interval(spacing / 2)}`;
    const more = (await this.connection.queryValue(`SELECT ${this.s}.rail_prune(${given})::text`)) === 'true';
    if (more) this.pruneAt = 0;
    return more;
  }
}
