/** What the reader asks of the outbox. */
import { RailError } from '../index.js';
import { betweenSql } from './between.js';
import { FORMAT } from './format.js';
import { newerFormat, setupSql } from './install.js';
import type { Link } from './link.js';
import type { Settings } from './options.js';
import { identifier, literal, textArray } from './quote.js';
import { now } from '../shared/time.js';
import type { GapEvent } from './types.js';

/** See format.ts. Ids are text, since they may pass 2^53. The last three are present inside a span. */
export interface Position {
  install: string;
  done: string;
  top: string;
  upto?: string;
  last?: string;
  after?: string;
}

/** Each change takes this many `fields` of a page: id, stamp, source (from 1), operation, new row, old row. */
export const FIELDS = 6;

export interface Page {
  fields: string[];
  /** The position before the page, and the one after it. */
  span: Required<Position>;
  next: Position;
  /** Whether the span goes on. */
  more: boolean;
  gap: { reason: GapEvent['reason']; sources: string[] } | null;
  /** For each table in the page, a hash of its columns; `null` if the table is gone. */
  layouts: Record<string, string | null> | null;
}

export interface Column {
  name: string;
  /** The oid of its type or, for an array, of the elements' type, with domains resolved. */
  type: number;
  key: boolean;
}

/** The longest that writers queue behind an install which itself waits for a long transaction. */
const LOCK_WAIT = 500;

/** A lock that was not free, and a deadlock. */
const BUSY = ['55P03', '40P01'];

/** Marks are this far apart at most, which is how much longer than the retention a change may stay. */
const MAX_PRUNE_SPACING = 60_000;

/** A thousand years: an interval overflows some way beyond. */
const MAX_RETENTION = 3e13;

export const interval = (milliseconds: number): string => `interval '${Math.round(milliseconds)} milliseconds'`;

export class Outbox {
  /** The tables as the outbox names them, in the order of the settings. */
  sources: string[] = [];
  private readonly s: string;
  private pruneAt = 0;

  constructor(
    private readonly link: Link,
    private readonly settings: Settings,
  ) {
    this.s = identifier(settings.schema);
  }

  /** Installs or checks the feed, and resolves with the position of this moment. */
  async open(): Promise<Position> {
    await this.setUp();
    const paths = textArray(this.settings.tables.map(({ path }) => path));
    const answer = await this.link.ask(`SELECT jsonb_build_object(
      'install', install, 'done', pg_current_snapshot()::text,
      'top', (SELECT coalesce(max(id), 0)::text FROM ${this.s}.rail_outbox),
      'sources', ARRAY(SELECT format('%I.%I', n.nspname, c.relname) FROM unnest(${paths}) WITH ORDINALITY given (path, place)
        LEFT JOIN pg_class c ON c.oid = to_regclass(path) LEFT JOIN pg_namespace n ON n.oid = c.relnamespace ORDER BY place)
      )::text FROM ${this.s}.rail_feed`);
    const { sources, ...position } = JSON.parse(answer!);
    const twice = (sources as string[]).find((source, index) => sources.indexOf(source) !== index);
    if (twice) throw new RailError('INVALID_OPTION', `Option 'tables' names ${twice} twice`);
    this.sources = sources;
    return position;
  }

  /** The page after `position`, or nothing while the session is inside a transaction of the application's. */
  async read(position: Position): Promise<Page | undefined> {
    const given = `${textArray(this.sources)}, ${literal(JSON.stringify(position))}, ${this.settings.batch}`;
    const answer = await this.link.ask(`SELECT ${this.s}.rail_read(${given})`);
    if (!answer) return;
    const end = answer.indexOf('\n');
    const { version, span, more, gap, layouts } = JSON.parse(answer.slice(0, end));
    if (version > FORMAT) throw new RailError('UNSUPPORTED_VERSION', newerFormat(version));
    const fields = layouts ? answer.slice(end + 1).split('\t') : [];
    const next = more
      ? { ...span, after: fields[fields.length - FIELDS] }
      : { install: span.install, done: span.upto, top: span.last };
    return { fields, span, next, more: !!more, gap, layouts };
  }

  /** Whether any change lies before `to` and not before `from`. True if that cannot be told. */
  async hasBetween(from: Position, to: Position): Promise<boolean> {
    if (from.install !== to.install) return true;
    return (await this.link.ask(betweenSql(this.s, textArray(this.sources), from, to))) === 'true';
  }

  async xidsOf({ fields }: Page): Promise<string[]> {
    const ids = fields.filter((_, at) => at % FIELDS === 0);
    const answer = await this.link.ask(`SELECT string_agg(xid::text, ',' ORDER BY id) FROM ${this.s}.rail_outbox
      WHERE id = ANY ('{${ids}}')`);
    return answer!.split(',');
  }

  async describe(source: string): Promise<Column[]> {
    const answer = await this.link.ask(`WITH RECURSIVE resolved AS (
        SELECT attrelid, attnum, attname, atttypid AS type, 0 AS depth FROM pg_attribute
          WHERE attrelid = to_regclass(${literal(source)}) AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT attrelid, attnum, attname, CASE typtype WHEN 'd' THEN typbasetype ELSE typelem END, depth + 1
          FROM resolved JOIN pg_type t ON t.oid = type WHERE typtype = 'd' OR (typcategory = 'A' AND typelem <> 0)
      ) SELECT coalesce(jsonb_agg(jsonb_build_object('name', attname, 'type', type::bigint, 'key', EXISTS (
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
    const more = (await this.link.ask(`SELECT ${this.s}.rail_prune(${given})::text`)) === 'true';
    if (more) this.pruneAt = 0;
    return more;
  }

  private async setUp(): Promise<void> {
    const { timeout } = this.settings;
    const deadline = now() + timeout;
    const wait = Math.ceil(Math.min(LOCK_WAIT, timeout / 2));
    // At a stricter level, the loser of a race to install would not see what the winner made.
    const sql = `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = ${wait}; ${setupSql(this.settings)}`;
    for (;;) {
      try {
        return void (await this.link.ask(sql));
      } catch (cause: any) {
        if (!BUSY.includes(cause?.code)) throw cause;
        if (now() > deadline) {
          const message = `An open transaction kept the change feed from installing its triggers for ${timeout} ms`;
          throw new RailError('TIMEOUT', message, { cause });
        }
      }
    }
  }
}
