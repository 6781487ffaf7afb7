/** The tables and functions that the feed keeps in the database. Format 2 only adds to the tables of format 1. */
import { body, literal } from '../../util/sql-quoting.js';
import { listen } from './notify.js';
import { capture, emit, json } from './capture.js';
import { check, facts, isComplete, note } from './check.js';
import { columns } from './columns.js';
import { refill } from './repair.js';
import { EVENTS, FORMAT, type SqlNames } from './names.js';
import { prune } from './prune.js';
import { read, sendable } from './read.js';

const TABLES = ['outbox', 'tables', 'hidden', 'strangers', 'sources', 'consumers', 'marks', 'feed'];

/** These give nothing to a role that cannot read the outbox, or act only as the feed itself would. */
const OPEN = ['read', 'prune', 'check', 'listen', 'columns', 'json', 'sendable'];

const CLOSED = ['capture', 'emit', 'note', 'facts', 'known'];

const listOf = (s: string, names: string[]): string => names.map((name) => `${s}.rail_${name}`).join(', ');

const exists = ({ schema }: SqlNames, table: string): string =>
  `EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = ${literal(schema)} AND c.relname = 'rail_${table}')`;

const functionsOf = ({ schema }: SqlNames, names: string[]): string =>
  `FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    WHERE n.nspname = ${literal(schema)} AND p.proname = ANY ('{${names.map((name) => `rail_${name}`)}}')`;

export const isInstalled = (names: SqlNames): string => exists(names, 'feed');

export const isWhole = (names: SqlNames): string => `(${isComplete(names)} AND ${exists(names, 'bell')}
    AND ${TABLES.map((table) => `to_regclass(${literal(`${names.s}.rail_${table}`)}) IS NOT NULL`).join(' AND ')}
    AND (SELECT count(*) ${functionsOf(names, [...OPEN, ...CLOSED])}) = ${OPEN.length + CLOSED.length})`;

/** Statements that make what is missing. None locks an outbox that exists or a watched table, so no writer waits. */
export function createObjects(names: SqlNames): string {
  const { s, bell } = names;
  const create = (table: string, fields: string, more = ''): string => `IF NOT ${exists(names, table)} THEN
  CREATE TABLE ${s}.rail_${table} (${fields});${more && `\n  ${more}`}
END IF;`;
  const outboxFields = `
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    xid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    written timestamptz NOT NULL DEFAULT clock_timestamp(),
    source text NOT NULL,
    operation text NOT NULL,
    new_row text,
    old_row text`;

  return `${create('outbox', outboxFields, `CREATE INDEX rail_outbox_xid ON ${s}.rail_outbox (xid, id);`)}
${create('sources', 'source text PRIMARY KEY, hidden text[] NOT NULL, pruned_xid xid8, pruned_by pg_snapshot')}
${create('consumers', 'name text PRIMARY KEY, position jsonb NOT NULL, owner text, expires timestamptz')}
${create('marks', 'taken timestamptz PRIMARY KEY, snapshot pg_snapshot NOT NULL')}
${create('feed', 'version integer PRIMARY KEY, install text NOT NULL, home oid NOT NULL')}
${create('tables', 'source text PRIMARY KEY, facts text[] NOT NULL, known jsonb')}
${create('hidden', 'relation oid NOT NULL, place integer NOT NULL', `ALTER TABLE ${s}.rail_hidden REPLICA IDENTITY FULL;`)}
${create('strangers', 'source text NOT NULL, file text NOT NULL', `ALTER TABLE ${s}.rail_strangers REPLICA IDENTITY FULL;`)}
IF NOT ${isComplete(names)} THEN
  DELETE FROM ${s}.rail_tables WHERE source NOT IN (SELECT source FROM ${s}.rail_sources);
  ALTER TABLE ${s}.rail_tables ADD FOREIGN KEY (source) REFERENCES ${s}.rail_sources ON DELETE CASCADE;
END IF;
IF NOT ${exists(names, 'bell')} THEN
  CREATE SEQUENCE ${s}.rail_bell MINVALUE 0;
  PERFORM setval(${bell}, 0);
  GRANT SELECT ON SEQUENCE ${s}.rail_bell TO PUBLIC;
END IF;
IF NOT EXISTS (SELECT ${functionsOf(names, ['known'])}) THEN
  CREATE FUNCTION ${s}.rail_known() RETURNS jsonb LANGUAGE sql IMMUTABLE AS ${body(`SELECT '{}'::pg_catalog.jsonb`)};
END IF;
${[columns, capture, json, emit, listen, facts, note, check, sendable, read, prune].map((part) => part(names)).join('\n')}
REVOKE ALL ON FUNCTION ${listOf(s, CLOSED)} FROM PUBLIC;
GRANT EXECUTE ON FUNCTION ${listOf(s, OPEN)} TO PUBLIC;
INSERT INTO ${s}.rail_sources VALUES ('${EVENTS}', '{}') ON CONFLICT DO NOTHING;
${refill(names)}
UPDATE ${s}.rail_feed SET version = ${FORMAT};
PERFORM ${s}.rail_check(ARRAY(SELECT source FROM ${s}.rail_sources), false);`;
}

/** Dropping the trigger function drops the triggers. */
export const dropObjects = ({
  s,
}: SqlNames): string => `DROP FUNCTION IF EXISTS ${listOf(s, [...CLOSED, ...OPEN])} CASCADE;
  DROP TABLE IF EXISTS ${listOf(s, TABLES)};
  DROP SEQUENCE IF EXISTS ${s}.rail_bell;`;
