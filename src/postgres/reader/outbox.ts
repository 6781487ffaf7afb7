/** What the reader asks of the outbox. */
import { RailError } from '../../index.js';
import { now } from '../../util/time.js';
import { betweenSql, kindsSql, MAX_KINDS, type ChangeKind } from '../sql/changes-between.js';
import { EVENTS, FORMAT, LOCK_FAILURES } from '../sql/names.js';
import { setupSql } from '../schema/install.js';
import type { ReaderConnection } from '../connection/connection.js';
import type { TableColumn, TableEvents } from '../rows/table-events.js';
import type { FeedSettings } from '../options.js';
import { parsePage, type OutboxPage, type OutboxPosition } from './outbox-page.js';
import { identifier, literal, textArray } from '../../util/sql-quoting.js';

export type TableFault = 'missing' | 'removed' | 'triggers' | 'inherited';

export interface TableState {
  fault: TableFault | null;
  facts: string;
  missesReplicas: boolean;
  /** Whether row-level security applies to this role, which `rail_check` does not run as. */
  isFiltered: boolean | null;
}

/** The longest that writers queue behind an install, or a repair, which itself waits for a long transaction. */
const LOCK_WAIT = 500;
const REPAIR_WAIT = 100;

/** Marks are this far apart at most, which is how much longer than the retention a change may stay. */
const MAX_PRUNE_SPACING = 60_000;

/** A thousand years: an interval overflows some way beyond. */
const MAX_RETENTION = 3e13;

export const interval = (milliseconds: number): string => `interval '${Math.round(milliseconds)} milliseconds'`;

export class Outbox {
  /** The tables as the outbox names them, in the order of the settings, and then the events if any are wanted. */
  sources: string[] = [];
  /** The stored format, which a migration may raise at any time. */
  format = FORMAT;
  private readonly s: string;
  private pruneAt = 0;

  constructor(
    private readonly connection: ReaderConnection,
    private readonly settings: FeedSettings,
  ) {
    this.s = identifier(settings.schema);
  }

  /** Installs or checks the feed. */
  async open(): Promise<void> {
    await this.setUp();
    const { tables, events } = this.settings;
    const paths = textArray(tables.map(({ path }) => path));
    const answer = await this.connection.queryValue(`SELECT jsonb_build_object('format', version,
      'sources', ARRAY(SELECT format('%I.%I', n.nspname, c.relname) FROM unnest(${paths}) WITH ORDINALITY given (path, place)
        LEFT JOIN pg_class c ON c.oid = to_regclass(path) LEFT JOIN pg_namespace n ON n.oid = c.relnamespace ORDER BY place)
      )::text FROM ${this.s}.rail_feed`);
    const { format, sources } = JSON.parse(answer!) as { format: number; sources: string[] };
    const twice = sources.find((source, index) => sources.indexOf(source) !== index);
    if (twice) throw new RailError('INVALID_OPTION', `Option 'tables' names ${twice} twice`);
    this.format = format;
    this.sources = events.length ? [...sources, EVENTS] : sources;
  }

  /** The position of this moment. */
  async present(): Promise<OutboxPosition> {
    const answer = await this.connection
      .queryValue(`SELECT jsonb_build_object('install', install, 'done', pg_current_snapshot()::text,
      'top', (SELECT coalesce(max(id), 0)::text FROM ${this.s}.rail_outbox))::text FROM ${this.s}.rail_feed`);
    return JSON.parse(answer!);
  }

  /** The page after `position`, or nothing while the session is inside a transaction of the application's. */
  async read(position: OutboxPosition): Promise<OutboxPage | undefined> {
    const place = literal(JSON.stringify({ ...position, format: FORMAT }));
    const given = `${textArray(this.sources)}, ${place}, ${this.settings.batch}`;
    const answer = await this.connection.queryValue(`SELECT ${this.s}.rail_read(${given})`);
    if (!answer) return;
    const page = parsePage(answer, this.sources);
    this.format = page.format;
    return page;
  }

  /** Whether any change lies before `to` and not before `from`. True if that cannot be told. */
  async hasBetween(from: OutboxPosition, to: OutboxPosition): Promise<boolean> {
    if (from.install !== to.install) return true;
    return (await this.connection.queryValue(betweenSql(this.s, textArray(this.sources), from, to))) === 'true';
  }

  /** The kinds of those changes, if they can be told. */
  async kindsBetween(from: OutboxPosition, to: OutboxPosition): Promise<ChangeKind[] | undefined> {
    if (from.install !== to.install) return;
    const answer = await this.connection.queryValue(kindsSql(this.s, textArray(this.sources), from, to));
    const kinds: ChangeKind[] | undefined = answer ? JSON.parse(answer) : undefined;
    return kinds && kinds.length < MAX_KINDS ? kinds : undefined;
  }

  /** See ../sql/notify.ts. */
  async listen(milliseconds: number): Promise<number | undefined> {
    return Number(await this.connection.queryValue(`SELECT ${this.s}.rail_listen(${milliseconds})::text`)) || undefined;
  }

  /** See ../sql/check.ts. */
  async check(willMend: boolean): Promise<Record<string, TableState>> {
    const answer = await this.connection.queryValue(`SELECT coalesce(jsonb_object_agg(key,
        value || jsonb_build_object('isFiltered', row_security_active(to_regclass(key)))), '{}')::text
      FROM jsonb_each(${this.s}.rail_check(${textArray(this.sources)}, ${willMend}))`);
    return JSON.parse(answer!);
  }

  async repair({ table, source }: TableEvents): Promise<void> {
    const sql = setupSql({ ...this.settings, tables: [{ ...table, path: source }] }, true);
    await this.connection.queryValue(`SET LOCAL lock_timeout = ${REPAIR_WAIT}; ${sql}`);
  }

  async describe(source: string): Promise<TableColumn[]> {
    const hidden = this.format > 1 ? `SELECT place FROM ${this.s}.rail_columns(${literal(source)}) WHERE hidden` : '0';
    const answer = await this.connection.queryValue(`WITH RECURSIVE resolved AS (
        SELECT attrelid, attnum, attname, attgenerated, atttypid AS type, 0 AS depth FROM pg_attribute
          WHERE attrelid = to_regclass(${literal(source)}) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attrelid, attnum, attname, attgenerated, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END, depth + 1
          FROM resolved JOIN pg_type t ON t.oid = type WHERE typtype = 'd' OR (typcategory = 'A' AND typelem <> 0)
      ) SELECT coalesce(jsonb_agg(jsonb_build_object('name', attname, 'type', type::bigint, 'hidden', attnum IN (${hidden}),
          'virtual', attgenerated = 'v', 'composite', (SELECT typtype = 'c' FROM pg_type WHERE oid = type), 'key', EXISTS (
          SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'p' AND attnum = ANY (conkey))) ORDER BY attnum), '[]')::text
        FROM (SELECT DISTINCT ON (attnum) * FROM resolved ORDER BY attnum, depth DESC) columns`);
    return JSON.parse(answer!);
  }

  /** Removes one lot of old changes if it is time to. Resolves with whether there are more to remove. */
  async prune(): Promise<boolean> {
    const { retention } = this.settings;
    if (retention > MAX_RETENTION || now() < this.pruneAt) return false;
    const spacing = Math.min(retention / 2, MAX_PRUNE_SPACING);
    // Set first, so that a prune which keeps failing does not slow delivery down.
    this.pruneAt = now() + spacing;
    const given = `${interval(retention)}, ${interval(spacing / 2)}`;
    const more = (await this.connection.queryValue(`SELECT ${this.s}.rail_prune(${given})::text`)) === 'true';
    if (more) this.pruneAt = 0;
    return more;
  }

  private async setUp(): Promise<void> {
    const { timeout } = this.settings;
    const deadline = now() + timeout;
    const wait = Math.ceil(Math.min(LOCK_WAIT, timeout / 2));
    const sql = `SET LOCAL lock_timeout = ${wait}; ${setupSql(this.settings)}`;
    for (;;) {
      try {
        return void (await this.connection.queryValue(sql));
      } catch (cause: any) {
        if (!LOCK_FAILURES.includes(cause?.code)) throw cause;
        if (now() > deadline) {
          const message = `An open transaction kept the change feed from installing its triggers for ${timeout} ms`;
          throw new RailError('TIMEOUT', message, { cause });
        }
      }
    }
  }
}
