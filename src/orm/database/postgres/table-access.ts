/** Asks PostgreSQL's catalog what the current role may read from a table, so that RETURNING never fails a write. */
import type { Row } from '../../../records/types.js';
import type { Reuse } from '../table-cache.js';

export interface TableAccess {
  reuse: Reuse;
  /** The columns that a write may return. It is empty if RETURNING would fail, or could not be trusted. */
  readable: string[];
  /** Columns such as `interval minute`, whose declaration decides what a string like '5' means. */
  restrictedIntervals: string[];
  /** It is an ordinary or a partitioned table. */
  isTable: boolean;
  isForeign: boolean;
  /** A write may return the system column `xmax`. Views and partitioned tables refuse that. */
  hasXmax: boolean;
  /** The role may call `set_config`. */
  maySetConfig: boolean;
  /** Row-level security applies to the role. */
  hasPolicies: boolean;
  /** A policy lets the role insert rows that it may not see. */
  hidesInserts: boolean;
}

/** Some role can write to the table without being able to read all of it. */
const HAS_RESTRICTED_ROLE = `EXISTS (SELECT FROM pg_attribute g WHERE g.attrelid = c.oid AND g.attacl IS NOT NULL)
  OR EXISTS (SELECT FROM aclexplode(c.relacl) g
    WHERE CASE WHEN g.grantee = 0 THEN true ELSE NOT has_table_privilege(g.grantee, c.oid, 'SELECT') END)`;

/** The target of a write, and every relation beneath it if it is a view. */
const REACHED = `WITH RECURSIVE reached (id) AS (SELECT c.oid UNION SELECT d.refobjid FROM reached
  JOIN pg_rewrite r ON r.ev_class = reached.id AND r.ev_type = '1'
  JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid AND d.refclassid = 'pg_class'::regclass)`;

/**
 * A rule can forbid RETURNING. A `security_invoker` view, or a policy beneath a view, needs rights that are not checked
 * here. An INSTEAD OF trigger (type bit 64) returns whatever it likes, which need not be what the view then shows.
 */
const REFUSES_RETURNING = `EXISTS (${REACHED} SELECT FROM reached JOIN pg_class b ON b.oid = reached.id
  WHERE EXISTS (SELECT FROM pg_rewrite r WHERE r.ev_class = b.oid AND r.ev_type <> '1')
    OR b.reloptions::text ~ 'security_invoker=(t|on|y|1)' OR b.relrowsecurity AND b.oid <> c.oid
    OR EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = b.oid AND t.tgtype & 64 <> 0))`;

const columnsWhere = (condition: string): string =>
  `array_to_json(ARRAY(SELECT a.attname FROM pg_attribute a
    WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND ${condition}))::text`;

/** A write does not evaluate a view's computed columns. Returning one would, and that could fail or have side effects. */
const IS_READABLE = `has_column_privilege(c.oid, a.attnum, 'SELECT')
  AND CASE WHEN c.relkind = 'v' THEN pg_column_is_updatable(c.oid, a.attnum, false) ELSE true END`;

/** Every domain over an interval counts, because the restriction may be in a domain further down. */
const IS_RESTRICTED_INTERVAL = `(SELECT t.typcategory = 'T' AND (a.atttypmod >= 0 OR t.typtype = 'd')
  FROM pg_type t WHERE t.oid = a.atttypid)`;

const appliesToRole = (policy: string): string =>
  `EXISTS (SELECT FROM unnest(${policy}.polroles) id WHERE CASE WHEN id = 0 THEN true ELSE pg_has_role(id, 'USAGE') END)`;

/** An inserted row is certainly visible only if a SELECT policy has the same condition and none restricts it further. */
const HIDES_INSERTS = `EXISTS (SELECT FROM pg_policy r
    WHERE r.polrelid = c.oid AND NOT r.polpermissive AND r.polcmd IN ('r', '*') AND ${appliesToRole('r')}
      AND (r.polcmd = 'r' OR r.polwithcheck IS NOT NULL))
  OR EXISTS (SELECT FROM pg_policy w
    WHERE w.polrelid = c.oid AND w.polpermissive AND w.polcmd IN ('a', '*') AND ${appliesToRole('w')} AND NOT EXISTS (
      SELECT FROM pg_policy r
      WHERE r.polrelid = c.oid AND r.polpermissive AND r.polcmd IN ('r', '*') AND ${appliesToRole('r')}
        AND pg_get_expr(r.polqual, c.oid) IN ('true', pg_get_expr(coalesce(w.polwithcheck, w.polqual), c.oid))))`;

const FACTS = `c.relkind::text AS kind, c.relrowsecurity AS secured, row_security_active(c.oid) AS policies,
  has_table_privilege(c.oid, 'SELECT') AS whole, c.relhasrules AS rules,
  pg_has_role(c.relowner, 'USAGE') AND NOT (${HAS_RESTRICTED_ROLE}) AS unrestricted,
  has_function_privilege('pg_catalog.set_config(text, text, boolean)', 'EXECUTE') AS configures,
  ${columnsWhere(IS_READABLE)} AS readable,
  ${columnsWhere(IS_RESTRICTED_INTERVAL)} AS intervals`;

/** `table` is a name as it stands in SQL. A table that does not exist has no readable column. */
export async function readTableAccess(table: string, select: (sql: string) => Promise<Row[]>): Promise<TableAccess> {
  const from = `FROM pg_class c WHERE c.oid = to_regclass(E'${table.replace(/['\\]/g, '$&$&')}')`;
  const holds = async (condition: string) => (await select(`SELECT 1 ${from} AND (${condition})`)).length > 0;
  const [facts = {}] = await select(`SELECT ${FACTS} ${from}`);
  // A view is defined by a rule, so this covers views too.
  const refuses = !facts.kind || (!!facts.rules && (await holds(REFUSES_RETURNING)));
  return {
    // The owner of a table on which no role is restricted is the usual case, and needs no check in each transaction.
    reuse: facts.secured ? 'never' : facts.unrestricted ? 'stable' : 'volatile',
    readable: refuses ? [] : JSON.parse(facts.readable as string),
    restrictedIntervals: refuses ? [] : JSON.parse(facts.intervals as string),
    isTable: facts.kind === 'r' || facts.kind === 'p',
    isForeign: facts.kind === 'f',
    hasXmax: facts.kind === 'r' && !!facts.whole,
    maySetConfig: !!facts.configures,
    hasPolicies: !!facts.policies,
    hidesInserts: !!facts.policies && (await holds(HIDES_INSERTS)),
  };
}
