/**
 * A random workload on a small schema with a foreign key, a unique column and a counter. It is plain data, so that
 * each set-up can run it through its own driver or ORM. There are few rows, so that clients often meet on one.
 */

export const ISOLATION_LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];

export const TABLES = ['authors', 'articles'];

/** Recreates the tables on PostgreSQL, MariaDB or SQLite. */
export const SCHEMA = [
  'DROP TABLE IF EXISTS articles',
  'DROP TABLE IF EXISTS authors',
  `CREATE TABLE authors (
    id integer PRIMARY KEY, email varchar(50) UNIQUE, name varchar(50), score integer NOT NULL DEFAULT 0, salary integer
  )`,
  `CREATE TABLE articles (
    id integer PRIMARY KEY, author_id integer, title varchar(50),
    FOREIGN KEY (author_id) REFERENCES authors (id) ON DELETE CASCADE
  )`,
  "INSERT INTO authors (id, email) VALUES (1, 'e1'), (2, 'e2'), (3, 'e3')",
  'INSERT INTO articles (id, author_id) VALUES (1, 1), (2, 2), (3, 3)',
];

/** Reads every table. `rows` runs SQL and resolves with its rows. */
export async function readTables(rows) {
  const tables = {};
  for (const table of TABLES) tables[table] = [...(await rows(`SELECT * FROM ${table} ORDER BY id`))];
  return tables;
}

function randomOperation(random, nextId) {
  const id = () => 1 + random.int(3);
  const text = (prefix) => `${prefix}${1 + random.int(4)}`;
  const article = () => ({ id: nextId(), author_id: id(), title: text('t') });
  const author = () => ({ id: id(), email: text('e'), name: text('n') });
  const ids = () =>
    random.pick([
      [1, 2],
      [2, 3],
      [1, 3],
    ]);
  const insertArticle = () => ({ kind: 'insert', table: 'articles', rows: [article()] });
  const increment = () => ({ kind: 'increment', table: 'authors', ids: [id()], column: 'score' });
  return random.pick([
    insertArticle,
    insertArticle,
    increment,
    increment,
    () => ({ kind: 'insert', table: 'authors', rows: [author()] }),
    () => ({ kind: 'insert', table: 'articles', rows: Array.from({ length: 2 + random.int(30) }, article) }),
    () => ({ kind: 'upsert', table: 'authors', rows: [author()] }),
    () => ({ kind: 'upsert', table: 'authors', rows: [author()] }),
    () => ({ kind: 'update', table: 'authors', ids: [id()], values: { name: text('n') } }),
    () => ({ kind: 'update', table: 'authors', ids: [id()], values: { email: text('e') } }),
    () => ({ kind: 'update', table: 'authors', ids: ids(), values: { name: text('n') } }),
    () => ({ kind: 'update', table: 'articles', ids: [id()], values: { author_id: id() } }),
    () => ({ kind: 'update', table: 'articles', ids: ids(), values: { author_id: id() } }),
    () => ({ kind: 'delete', table: random.pick(TABLES), ids: random.chance(0.7) ? [id()] : ids() }),
    () => ({ kind: 'select', table: random.pick(TABLES), ids: [id()] }),
  ])();
}

/**
 * Returns the operations of each client. Their kinds are `begin` (with `isolation`), `commit`, `rollback`, `insert`
 * and `upsert` (with `rows`), `update` (with `ids` and `values`), `increment` (with `ids` and `column`), and `delete`
 * and `select` (with `ids`). A round is one transaction, or one operation outside any.
 */
export function randomWorkload(random, { clients = 2, rounds = 8, isolation } = {}) {
  let lastId = 100;
  const operation = () => randomOperation(random, () => ++lastId);
  const round = () =>
    random.chance(0.35)
      ? [operation()]
      : [
          { kind: 'begin', isolation },
          ...Array.from({ length: 2 + random.int(3) }, operation),
          { kind: random.chance(0.7) ? 'commit' : 'rollback' },
        ];
  return Array.from({ length: clients }, () => Array.from({ length: rounds }, round).flat());
}

/** An operation as PostgreSQL's SQL, for set-ups without an ORM. The workload's values never contain a quote. */
export function sqlOf({ kind, isolation, table, rows, ids, values, column }) {
  const literal = (value) => (typeof value === 'string' ? `'${value}'` : value);
  const assignments = (row) => Object.entries(row).map(([name, value]) => `${name} = ${literal(value)}`);
  const where = `WHERE id IN (${ids})`;
  const insert = () =>
    `INSERT INTO ${table} (${Object.keys(rows[0])}) VALUES ${rows.map((row) => `(${Object.values(row).map(literal)})`)}`;
  return {
    begin: () => (isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN'),
    commit: () => 'COMMIT',
    rollback: () => 'ROLLBACK',
    insert,
    upsert: () => `${insert()} ON CONFLICT (id) DO UPDATE SET ${assignments(rows[0]).slice(1)}`,
    update: () => `UPDATE ${table} SET ${assignments(values)} ${where}`,
    increment: () => `UPDATE ${table} SET ${column} = ${column} + 1 ${where}`,
    delete: () => `DELETE FROM ${table} ${where}`,
    select: () => `SELECT * FROM ${table} ${where}`,
  }[kind]();
}

/** Turns each client's operations into steps. `connect` returns the function that runs one client's operations. */
export const stepsOf = (workload, connect) =>
  workload.map((operations, client) => {
    const execute = connect(client);
    return operations.map((operation) => ({ name: JSON.stringify(operation), run: () => execute(operation) }));
  });
