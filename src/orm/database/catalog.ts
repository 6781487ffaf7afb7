/** What the adapter may ask of a PostgreSQL table without failing the write. `table` is a name as it stands in SQL. */

const inCatalog = (table: string, condition: string, columns = '1'): string =>
  `SELECT ${columns} FROM pg_class c WHERE c.oid = to_regclass(E'${table.replace(/['\\]/g, '$&$&')}') AND ${condition}`;

/**
 * Gives a row if an upsert may return `xmax`, which is 0 for an inserted row and not for an updated one. Asking for it
 * on a view or a partitioned table would fail the write.
 */
export const hasXmaxQuery = (table: string): string =>
  inCatalog(
    table,
    `c.relkind = 'r' AND has_table_privilege(c.oid, 'SELECT')
      AND EXISTS (SELECT 1 FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attname = 'xmax')`,
  );

/** Gives a row if the rows may be locked. Those of some views cannot. */
export const isLockableQuery = (table: string): string =>
  inCatalog(table, "c.relkind IN ('r', 'p') AND has_any_column_privilege(c.oid, 'UPDATE')");

/** A policy lets rows in, and none shows those same rows. */
const HIDES_INSERTS = `c.relrowsecurity AND EXISTS (
  SELECT 1 FROM pg_policy w WHERE w.polrelid = c.oid AND w.polpermissive AND w.polcmd IN ('a', '*') AND NOT EXISTS (
    SELECT 1 FROM pg_policy r WHERE r.polrelid = c.oid AND r.polpermissive AND r.polcmd IN ('r', '*')
      AND pg_get_expr(r.polqual, c.oid) IN ('true', pg_get_expr(coalesce(w.polwithcheck, w.polqual), c.oid))))`;

const HAS_BLIND_ROLE = `EXISTS (SELECT 1 FROM aclexplode(c.relacl) g
  WHERE g.privilege_type = 'INSERT' AND NOT has_any_column_privilege(g.grantee, c.oid, 'SELECT'))`;

const blindnessQuery = (table: string): string =>
  inCatalog(
    table,
    'true',
    `NOT has_any_column_privilege(c.oid, 'SELECT') OR (row_security_active(c.oid) AND ${HIDES_INSERTS}) AS mine,
      ${HAS_BLIND_ROLE} OR ${HIDES_INSERTS} AS anyones`,
  );

/** By ORM instance, the tables in which every role sees what it inserts. One entry for each table that is written. */
const seenByAll = new WeakMap<object, Set<string>>();

/**
 * Whether the role may insert rows that it may not read, as into an audit log, so that RETURNING would fail the write.
 * Where any role may, it is asked each time, since a connection can change its role.
 */
export async function insertsBlindly(orm: object, table: string, select: (sql: string) => Promise<any[]>) {
  const seen = seenByAll.get(orm) ?? seenByAll.set(orm, new Set()).get(orm)!;
  if (seen.has(table)) return false;
  const [blindness] = await select(blindnessQuery(table));
  if (blindness && !blindness.mine && !blindness.anyones) seen.add(table);
  return !!blindness?.mine;
}
