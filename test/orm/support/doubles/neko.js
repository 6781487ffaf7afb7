/** @devbro/neko-orm 0.1.19 and its neko-sql, on a real database. */
import { AsyncLocalStorage } from 'node:async_hooks';

class PostgresqlQueryGrammar {
  returning = ' RETURNING id';
  keysOf = (rows) => rows;
}
class MysqlQueryGrammar {
  returning = '';
  keysOf = ({ insertId }) => [{ id: insertId }];
}
class SqliteQueryGrammar {
  returning = '';
  keysOf = ({ lastInsertRowid }) => [{ id: lastInsertRowid }];
}

/** How each kind of connection calls its driver, and which part of the result it returns. */
const DIALECTS = {
  postgres: {
    Grammar: PostgresqlQueryGrammar,
    /** `parts` wins over `sql`. A COMMIT that the server turned into a rollback looks like any other. */
    async send(client, { sql, parts, bindings }) {
      let count = 0;
      const text = parts.length ? parts.map((part) => (part === '?' ? `$${++count}` : part)).join(' ') : sql;
      return (await client.query(text, bindings))?.rows;
    },
  },
  mysql: {
    Grammar: MysqlQueryGrammar,
    send: async (client, { sql, bindings }) => (await client.query(sql, bindings))[0],
  },
  sqlite: {
    Grammar: SqliteQueryGrammar,
    send: (db, { sql, bindings }) => db.prepare(sql)[/^SELECT/i.test(sql) ? 'all' : 'run'](...bindings),
  },
};

class Query {
  parts = { table: '', where: [] };
  constructor(connection, grammar) {
    Object.assign(this, { connection, grammar });
  }
  getConnection() {
    return this.connection;
  }
  table(name) {
    this.parts.table = name;
    return this;
  }
  whereOp(column, operation, value, joinCondition = 'and', negateCondition = false) {
    this.parts.where.push({ type: 'operation', column, operation, value, joinCondition, negateCondition });
    return this;
  }
  compile(head, values = [], where = this.parts.where) {
    const tests = where.map(
      ({ column, operation, joinCondition }, at) => `${at ? joinCondition : 'WHERE'} ${column} ${operation} ?`,
    );
    const sql = [head, ...tests].join(' ');
    const bindings = [...values, ...where.map(({ value }) => value)].map((value) => value ?? null);
    return { sql, parts: sql.split(/(\?)/), bindings };
  }
  send(...statement) {
    return this.connection.runQuery(this.compile(...statement));
  }
  toSql() {
    return this.compile(`SELECT * FROM ${this.parts.table}`);
  }
  add(row, tail) {
    const columns = Object.keys(row);
    const sql = `INSERT INTO ${this.parts.table} (${columns}) VALUES (${columns.map(() => '?')})${tail}`;
    return this.send(sql, Object.values(row), []);
  }
  async get() {
    return this.connection.runQuery(this.toSql());
  }
  async insert(row) {
    return this.add(row, '');
  }
  async insertGetId(row) {
    return this.grammar.keysOf(await this.add(row, this.grammar.returning));
  }
  async update(values) {
    const assignments = Object.keys(values).map((column) => `${column} = ?`);
    return this.send(`UPDATE ${this.parts.table} SET ${assignments}`, Object.values(values));
  }
  async delete() {
    return this.send(`DELETE FROM ${this.parts.table}`);
  }
}

/**
 * `open` gives a pg client, a mysql2 connection or a better-sqlite3 database. `using` stands for Pashmak's requests.
 * With `isEarly`, the methods for transactions go straight to the driver, as in early versions.
 */
export function neko(dialect = 'postgres', open, { isEarly = false } = {}) {
  const { Grammar, send } = DIALECTS[dialect];
  class Connection {
    isConnected() {
      return this.connection !== undefined;
    }
    async connect() {
      this.connection = await open();
    }
    getQueryGrammar() {
      return new Grammar();
    }
    getQuery() {
      return new Query(this, new Grammar());
    }
    async #send(sql) {
      if (!this.isConnected()) await this.connect();
      return send(this.connection, typeof sql === 'string' ? { sql, parts: [sql], bindings: [] } : sql);
    }
    async runQuery(sql) {
      return this.#send(sql);
    }
    async #control(sql) {
      await (isEarly ? this.#send(sql) : this.runQuery({ sql, parts: [sql], bindings: [] }));
    }
    beginTransaction() {
      return this.#control('BEGIN');
    }
    commit() {
      return this.#control('COMMIT');
    }
    rollback() {
      return this.#control('ROLLBACK');
    }
  }
  const connection = new Connection();
  const request = new AsyncLocalStorage();

  class BaseModel {
    _exists = false;
    _primary_keys = ['id'];
    _fillable = this.constructor.attributes;
    _guarded = ['api_key'];
    constructor(data) {
      Object.assign(this, data);
    }
    static getConnection = () => request.getStore() ?? connection;
    /** A global scope leaves out the rows titled 'archived', also from updates and deletes. */
    static getQuery({ withGlobalScopes } = { withGlobalScopes: true }) {
      const current = this.getConnection();
      const query = new Query(current, current.getQueryGrammar()).table(this.table);
      return withGlobalScopes ? query.whereOp('title', '!=', 'archived') : query;
    }
    static async create(data) {
      const model = new this(data);
      await model.save();
      return model;
    }
    static async findByPrimaryKey({ id }, options) {
      const [row] = await this.getQuery(options).whereOp('id', '=', id).get();
      return row && new this({ _exists: true }).fillAndMutate(row);
    }
    static find(id) {
      return this.findByPrimaryKey({ id });
    }
    getQuery() {
      return this.constructor.getQuery();
    }
    fillAndMutate(row) {
      for (const [column, value] of Object.entries(row)) this[column] = value ?? undefined;
      return this;
    }
    async save() {
      const query = await this.getQuery();
      const values = Object.fromEntries(this._fillable.map((name) => [name, this[name]]));
      if (this._exists) await query.whereOp('id', '=', this.id).update({ id: this.id, ...values });
      else [{ id: this.id }] = await query.insertGetId(values);
      this._exists = true;
      const [row] = await this.getQuery().whereOp('id', '=', this.id).get();
      if (!row) throw new Error('No record found');
      this.fillAndMutate(row);
    }
    async delete() {
      await (await this.getQuery()).whereOp('id', '=', this.id).delete();
      this._exists = false;
    }
  }
  class Order extends BaseModel {
    static table = 'orders';
    static attributes = ['title', 'notes', 'api_key', 'parent_id'];
  }
  /** The library has no soft delete, so applications write their own. */
  class Post extends BaseModel {
    static table = 'posts';
    static attributes = ['title', 'deleted_at'];
    async delete() {
      this.deleted_at = '2024-01-02 03:04:05';
      await this.save();
    }
  }
  /** A many-to-many relation to `Target`. It reaches its junction table through the connection of the target's query. */
  function manyToMany(Target, junction) {
    const linkQuery = async () => (await Target.getQuery()).getConnection().getQuery().table(junction);
    return {
      associate: async (link) => (await linkQuery()).insert(link),
      dissociate: async (column, value) =>
        (await linkQuery()).getConnection().getQuery().table(junction).whereOp(column, '=', value).delete(),
    };
  }
  return { connection, Connection, Order, Post, manyToMany, using: (own, work) => request.run(own, work) };
}
