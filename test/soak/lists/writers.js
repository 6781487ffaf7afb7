/**
 * Writes to `accounts`. Rows come in pairs, 2n and 2n + 1, that every transaction changes together, one statement
 * each. So in any true state a row's partner is in the same lists, has the same version and the opposite balance.
 */
export const TENANTS = 4;
const PAIRS = 150;

export const tenantOf = (number) => `tenant-${number % TENANTS}`;

const FILL = `INSERT INTO accounts (id, tenant, kind, balance, version, note)
  SELECT id, 'tenant-' || id / 2 % ${TENANTS}, id / 2 % 3, 0, (SELECT nextval('versions')), ''
  FROM generate_series(0, ${2 * PAIRS - 1}) id`;

export const SCHEMA = `CREATE SEQUENCE versions;
  CREATE TABLE accounts (id int PRIMARY KEY, tenant text, kind int, balance int, version int, note text, closed_at timestamptz);
  ${FILL}`;

export const TRUNCATE = `TRUNCATE accounts; ${FILL}`;

/** Changes every row without a trigger seeing it, and the type of a filter's column. */
export const migration = (number) =>
  `ALTER TABLE accounts ADD extra_${number} int DEFAULT ${number}, ALTER kind TYPE ${number % 2 ? 'int' : 'bigint'}`;

function statementOf(random) {
  const below = (count) => Math.floor(random() * count);
  const update = (change) => `UPDATE accounts SET ${change}, version = $2, note = $3 WHERE id = $1`;
  const roll = random();
  if (roll < 0.5) return update(`balance = balance + ${1 + below(99)} * (id % 2 * 2 - 1)`);
  if (roll < 0.65) return update(`tenant = '${tenantOf(below(TENANTS))}'`);
  if (roll < 0.75) return update(`kind = ${[0, 1, 2, 'NULL'][below(4)]}`);
  if (roll < 0.85) return update(`closed_at = ${below(3) ? 'NULL' : 'now()'}`);
  if (roll < 0.9) return `DELETE FROM accounts WHERE id = $1 AND $2 > 0 AND $3 <> ''`;
  return `INSERT INTO accounts VALUES ($1, '${tenantOf(below(TENANTS))}', 0, 0, $2, $3) ON CONFLICT DO NOTHING`;
}

/** Runs one transaction, of which one in five rolls back. Resolves with what it committed, if it changed a row. */
export async function transact(client, random) {
  const pair = Math.floor(random() * PAIRS);
  const statement = statementOf(random);
  const commits = random() >= 0.2;
  // The version is taken under both locks, so that a row's versions only rise.
  const begun = await client.query(`BEGIN; LOCK accounts IN ROW EXCLUSIVE MODE; SELECT pg_advisory_xact_lock(${pair});
    SELECT nextval('versions')::int AS version`);
  const [{ version }] = begun.at(-1).rows;
  let changed = 0;
  for (const id of [2 * pair, 2 * pair + 1]) {
    changed += (await client.query(statement, [id, version, commits ? 'kept' : 'undone'])).rowCount;
  }
  await client.query(commits ? 'COMMIT' : 'ROLLBACK');
  return commits && changed ? { id: 2 * pair, version } : undefined;
}
