/** @ninots/orm 0.1.0. `db` is a real SQLite database with the methods of better-sqlite3, which are Bun's too. */

class Connection {
  constructor(db, driver) {
    Object.assign(this, { db, driver });
  }
  static bind = (values) => values.map((value) => (value instanceof Date ? value.toISOString() : value));
  async query(sql, bindings = []) {
    const statement = this.db.prepare(sql);
    return statement.reader ? statement.all(...Connection.bind(bindings)) : (statement.run(), []);
  }
  async run(sql, bindings = []) {
    const { changes, lastInsertRowid } = this.db.prepare(sql).run(...Connection.bind(bindings));
    // The library reads the count and the generated key of other drivers from fields that they do not fill.
    return this.driver === 'sqlite' ? { changes, lastInsertId: lastInsertRowid } : { changes: 0, lastInsertId: null };
  }
  /** Its statements bypass `run`. With a pool they are on another connection, which models do not use. */
  async begin(callback) {
    if (this.driver !== 'sqlite') return callback({});
    this.db.exec('BEGIN TRANSACTION');
    try {
      const result = await callback(this);
      this.db.exec('COMMIT');
      return result;
    } catch (error) {
      this.db.exec('ROLLBACK');
      throw error;
    }
  }
  getRawConnection() {
    return this.db;
  }
}

class Transaction {
  isActive = true;
  static async begin(connection) {
    await connection.run('BEGIN');
    return Object.assign(new Transaction(), { connection });
  }
  static async execute(connection, callback, { maxRetries = 0 } = {}) {
    for (;;) {
      try {
        return { result: await connection.begin(callback), committed: true };
      } catch (error) {
        if (!maxRetries-- || !/deadlock/.test(error.message)) throw error;
      }
    }
  }
  async end(sql) {
    if (this.isActive) await this.connection.run(sql);
    this.isActive = false;
  }
  commit = () => this.end('COMMIT');
  rollback = () => this.end('ROLLBACK');
  savepoint = (name) => this.connection.run(`SAVEPOINT ${name}`);
  rollbackTo = (name) => this.connection.run(`ROLLBACK TO SAVEPOINT ${name}`);
  releaseSavepoint = (name) => this.connection.run(`RELEASE SAVEPOINT ${name}`);
}

class QueryBuilder {
  wheres = [];
  constructor(connection, fromTable, Model) {
    Object.assign(this, { connection, fromTable, Model });
  }
  where(column, operator, value, boolean = 'and') {
    this.wheres.push({ type: 'Basic', boolean, column, operator, value });
    return this;
  }
  join() {
    return this;
  }
  whereNull(column) {
    this.wheres.push({ type: 'Null', boolean: 'and', column });
    return this;
  }
  send(method, sql, values = []) {
    const tests = this.wheres.map(({ type, boolean, column, operator }, index) =>
      [index ? boolean : 'WHERE', column, type === 'Null' ? 'IS NULL' : `${operator} ?`].join(' '),
    );
    const bindings = this.wheres.filter(({ type }) => type === 'Basic').map(({ value }) => value);
    return this.connection[method]([sql, ...tests].join(' '), [...values, ...bindings]);
  }
  /** A loaded model has nothing in `original`. */
  async first() {
    const [row] = await this.send('query', `SELECT * FROM ${this.fromTable}`);
    return row ? Object.assign(new this.Model(row), { exists: true }) : null;
  }
  async insert(row) {
    return QueryBuilder.prototype.insertMany.call(this, [row]);
  }
  async insertMany(rows) {
    const tuples = rows.map((row) => `(${Object.keys(row).map(() => '?')})`);
    const sql = `INSERT INTO ${this.fromTable} (${Object.keys(rows[0])}) VALUES ${tuples}`;
    return this.connection.run(sql, rows.flatMap(Object.values));
  }
  async update(values) {
    const assignments = Object.keys(values).map((column) => `${column} = ?`);
    return this.send('run', `UPDATE ${this.fromTable} SET ${assignments}`, Object.values(values));
  }
  async delete() {
    return this.send('run', `DELETE FROM ${this.fromTable}`);
  }
}

export function ninots(db, driver = 'sqlite') {
  const connection = new Connection(db, driver);
  class Model {
    static primaryKey = 'id';
    /** What the mixin `HasEvents` adds, with one listener for each event. */
    static listeners = {};
    original = {};
    exists = false;
    constructor(attributes) {
      this.attributes = { ...attributes };
      return new Proxy(this, {
        get: (model, key) => (key in model ? model[key] : model.attributes[key]),
        set: (model, key, value) => Reflect.set(key in model ? model : model.attributes, key, value),
      });
    }
    static async create(attributes) {
      const model = new this(attributes);
      await model.save();
      return model;
    }
    static query() {
      return new this().newQuery();
    }
    static find(id) {
      return this.query().where('id', '=', id).first();
    }
    getTable() {
      return this.constructor.table;
    }
    newQuery() {
      return new QueryBuilder(connection, this.constructor.table, this.constructor);
    }
    /** It checks no row count, and does not read the row back. */
    async save() {
      const { attributes } = this;
      if (Model.listeners.saving?.(this) === false) return false;
      if (!this.exists) {
        const { lastInsertId } = await this.newQuery().insert(attributes);
        if (lastInsertId) attributes.id = lastInsertId;
      } else if (attributes.id) await this.newQuery().where('id', '=', attributes.id).update(attributes);
      Object.assign(this, { exists: true, original: { ...attributes } });
      Model.listeners.saved?.(this);
      return true;
    }
    async delete() {
      if (!this.exists || !this.id) return false;
      await this.newQuery().where('id', '=', this.id).delete();
      this.exists = false;
      return true;
    }
  }
  /** Its scope also confines the UPDATE, so a trashed row can be neither changed nor restored. */
  class SoftDeletes extends Model {
    static withTrashed() {
      return new this().newQueryWithoutScopes();
    }
    newQuery() {
      return super.newQuery().whereNull('deleted_at');
    }
    newQueryWithoutScopes() {
      return super.newQuery();
    }
    async delete() {
      this.deleted_at = new Date().toISOString();
      return this.save();
    }
  }
  class Order extends Model {
    static table = 'orders';
    static hidden = ['api_key'];
  }
  class Post extends SoftDeletes {
    static table = 'posts';
    static visible = ['id', 'title', 'deleted_at'];
  }
  /**
   * A many-to-many relation to `Related`. It joins the pivot table, and writes to it past every model.
   * The library's own `attach` always fails, so applications insert links with a query builder.
   */
  function manyToMany(Related, pivot) {
    const query = Related.query().join(pivot, `${Related.table}.id`, '=', `${pivot}.related_id`);
    return {
      associate: (link) => new QueryBuilder(query.connection, `"${pivot}"`).insert(link),
      dissociate: (column, value) => new QueryBuilder(query.connection, pivot).where(column, '=', value).delete(),
    };
  }
  return { connection, Transaction, Model, Order, Post, manyToMany };
}
