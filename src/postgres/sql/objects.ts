/** The tables and functions that the feed keeps in the database. Each format only adds to the tables of the last. */
import { body, literal } from '../../util/sql-quoting.js';
import { capture, emit, json } from './capture.js';
import { check, fingerprints, isComplete } from './check.js';
import { columns } from './columns.js';
import { facts, note } from './facts.js';
import { EVENTS, FORMAT, type SqlNames } from './names.js';
import { listen } from './notify.js';
import { prune, recordDeletes, watchDeletes } from './prune.js';
import { read, sendable } from './read.js';
import { refill } from './repair.js';

const TABLES = ['outbox', 'tables', 'hidden', 'strangers', 'sources', 'consumers', 'marks', 'feed', 'uptime'];

/**
 * Functions that every role may execute. They reveal nothing to a role that cannot read the outbox, and change only
 * what the feed would change itself. A table's owner needs `rail_capture` to add a partition, which copies the trigger.
 */
const PUBLIC_FUNCTIONS = [
  'read',
  'prune',
  'check',
  'fingerprints',
  'listen',
  'columns',
  'json',
  'sendable',
  'capture',
  'watch_deletes',
];

const PRIVATE_FUNCTIONS = ['emit', 'note', 'facts', 'known', 'record_deletes'];

const DEFINITIONS = [
  ...[columns, capture, json, emit, listen, facts, note, check, fingerprints],
  ...[sendable, read, prune, recordDeletes, watchDeletes],
];

const listOf = (s: string, names: string[]): string => names.map((name) => `${s}.rail_${name}`).join(', ');

const exists = ({ schema }: SqlNames, table: string): string =>
  `EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = ${literal(schema)} AND c.relname = 'rail_${table}')`;

const functionsOf = ({ schema }: SqlNames, names: string[]): string =>
  `FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    WHERE n.nspname = ${literal(schema)} AND p.proname = ANY ('{${names.map((name) => `rail_${name}`)}}')`;

export const isInstalled = (names: SqlNames): string => exists(names, 'feed');

export const hasAllObjects = (names: SqlNames): string => `(${isComplete(names)} AND ${exists(names, 'bell')}
    AND ${TABLES.map((table) => `to_regclass(${literal(`${names.s}.rail_${table}`)}) IS NOT NULL`).join(' AND ')}
    AND (SELECT count(*) ${functionsOf(names, [...PUBLIC_FUNCTIONS, ...PRIVATE_FUNCTIONS])}) = ${PUBLIC_FUNCTIONS.length + PRIVATE_FUNCTIONS.length})`;

/** Lists the feed's schema, tables, sequences and functions, each with its name as GRANT takes it. */
const objectsOf = (names: SqlNames): string => `(
    SELECT 'SCHEMA ' || quote_ident(nspname), nspowner, nspacl FROM pg_namespace WHERE nspname = ${literal(names.schema)}
    UNION ALL SELECT format('TABLE %I.%I', nspname, relname), relowner, relacl FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
      WHERE nspname = ${literal(names.schema)} AND relname = ANY ('{${[...TABLES, 'bell', 'outbox_id_seq'].map((name) => `rail_${name}`)}}')
    UNION ALL SELECT format('FUNCTION %I.%I', nspname, proname), proowner, proacl ${functionsOf(names, PRIVATE_FUNCTIONS)}
  ) objects (name, owner, rights)`;

/** The names of the objects that exist, for the variable `existing` that `createObjects` reads. */
export const existingObjects = (names: SqlNames): string => `ARRAY(SELECT name FROM ${objectsOf(names)})`;

/**
 * Revokes the rights that ALTER DEFAULT PRIVILEGES has given other roles on new objects. Those roles could otherwise
 * read every row in the outbox, past row-level security. Rights on objects that existed before are left as they are.
 */
const revokeDefaults = (names: SqlNames): string => `FOR statement IN SELECT DISTINCT
    format('REVOKE ALL ON %s FROM %s', name, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
  FROM ${objectsOf(names)}, aclexplode(rights) WHERE name <> ALL (existing) AND grantee <> owner LOOP
  EXECUTE statement;
END LOOP;`;

/**
 * Statements that create whatever is missing. They lock neither a watched table nor an existing outbox, so no writer
 * waits. The caller has to declare `existing text[]` and `statement text`.
 */
export function createObjects(names: SqlNames): string {
  const { s, notifyUntil } = names;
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
  PERFORM setval(${notifyUntil}, 0);
END IF;
IF NOT ${exists(names, 'uptime')} THEN
  CREATE UNLOGGED TABLE ${s}.rail_uptime (since timestamptz NOT NULL);
  INSERT INTO ${s}.rail_uptime VALUES (now());
END IF;
IF NOT EXISTS (SELECT ${functionsOf(names, ['known'])}) THEN
  CREATE FUNCTION ${s}.rail_known() RETURNS jsonb LANGUAGE sql IMMUTABLE AS ${body(`SELECT '{}'::pg_catalog.jsonb`)};
END IF;
${DEFINITIONS.map((define) => define(names)).join('\n')}
${revokeDefaults(names)}
-- Neither holds a secret. A backup role that could read the older formats needs no new grant for rail_uptime.
GRANT SELECT ON ${s}.rail_bell, ${s}.rail_uptime TO PUBLIC;
REVOKE ALL ON FUNCTION ${listOf(s, PRIVATE_FUNCTIONS)} FROM PUBLIC;
GRANT EXECUTE ON FUNCTION ${listOf(s, PUBLIC_FUNCTIONS)} TO PUBLIC;
INSERT INTO ${s}.rail_sources VALUES ('${EVENTS}', '{}') ON CONFLICT DO NOTHING;
${refill(names)}
UPDATE ${s}.rail_feed SET version = ${FORMAT};
PERFORM ${s}.rail_check(ARRAY(SELECT source FROM ${s}.rail_sources), false);
-- An older format may have recorded a column as shown that this one hides.
PERFORM ${s}.rail_note(source, false) FROM ${s}.rail_tables WHERE stored < ${FORMAT} AND known IS NOT NULL;`;
}

/** Dropping the trigger function drops the triggers. */
export const dropObjects = ({
  s,
}: SqlNames): string => `DROP FUNCTION IF EXISTS ${listOf(s, [...PRIVATE_FUNCTIONS, ...PUBLIC_FUNCTIONS])} CASCADE;
  DROP TABLE IF EXISTS ${listOf(s, TABLES)};
  DROP SEQUENCE IF EXISTS ${s}.rail_bell;`;
