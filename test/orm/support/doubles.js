/** Stand-ins for three ORMs that are not on npm. They follow the libraries' source, quirks included. */
import { EventEmitter } from 'node:events';

/** One table in memory, with transactions and savepoints. */
class Table {
  rows = new Map();
  saved = [];
  nextId = 1;
  mark = () => this.saved.push(structuredClone(this.rows));
  keep = () => this.saved.pop();
  undo = () => (this.rows = this.saved.pop());
}

/** @ninots/orm 0.1.0 on SQLite. */
export function ninots() {
  const table = new Table();
  async function atomically(work) {
    table.mark();
    try {
      const result = await work();
      table.keep();
      return result;
    } catch (error) {
      table.undo();
      throw error;
    }
  }
  const connection = { begin: (work) => atomically(work) };
  class Transaction {
    static async begin() {
      table.mark();
      return new Transaction();
    }
    static async execute(_, work, { maxRetries = 0 } = {}) {
      for (;;) {
        try {
          return { result: await atomically(work), committed: true };
        } catch (error) {
          if (!maxRetries--) throw error;
        }
      }
    }
    commit = async () => table.keep();
    rollback = async () => table.undo();
    savepoint = async () => void table.mark();
    rollbackTo = async () => void table.undo();
  }
  class Model {
    static primaryKey = 'id';
    static listeners = {};
    original = {};
    exists = false;
    constructor(attributes) {
      this.attributes = { ...attributes };
      return new Proxy(this, {
        set: (model, key, value) => Reflect.set(key in model ? model : model.attributes, key, value),
      });
    }
    static create = async function (attributes) {
      const model = new this(attributes);
      await model.save();
      return model;
    };
    static find(id) {
      return Object.assign(new this(table.rows.get(id)), { exists: true });
    }
    async save() {
      const { listeners } = Model;
      const { attributes } = this;
      if (listeners.saving?.(this) === false) return false;
      if (!this.exists) table.rows.set((attributes.id = table.nextId++), { ...attributes });
      else if (table.rows.has(attributes.id) && !table.rows.get(attributes.id).deleted_at) {
        table.rows.set(attributes.id, { ...attributes });
      }
      Object.assign(this, { exists: true, original: { ...attributes } });
      listeners.saved?.(this);
      return true;
    }
    async delete() {
      if (!this.exists || !this.attributes.id) return false;
      table.rows.delete(this.attributes.id);
      this.exists = false;
      return true;
    }
  }
  class Order extends Model {
    static hidden = ['pin'];
  }
  class Post extends Model {
    static visible = ['id', 'title', 'deleted_at'];
    static withTrashed() {}
    async delete() {
      this.deleted_at = new Date().toISOString();
      return this.save();
    }
  }
  return { table, connection, Transaction, Model, Order, Post };
}

/** @devbro/neko-orm 0.1.19 on PostgreSQL. */
export function neko() {
  const table = new Table();
  class Connection extends EventEmitter {
    async beginTransaction() {
      table.mark();
    }
    async commit() {
      this.emit('query', { sql: 'COMMIT' });
      table[this.aborted ? 'undo' : 'keep']();
      this.aborted = false;
    }
    async rollback() {
      this.emit('query', { sql: 'ROLLBACK' });
      table.undo();
    }
    async runQuery(query) {
      this.emit('query', query);
      if (query.sql.startsWith('SAVEPOINT')) return;
      this.aborted = !query.sql.startsWith('ROLLBACK TO');
      if (this.aborted) throw Object.assign(new Error('syntax error'), { severity: 'ERROR' });
    }
  }
  const connection = new Connection();
  class BaseModel {
    _exists = false;
    _attributes = {};
    _primary_keys = ['id'];
    _fillable = ['title', 'slug', 'pin'];
    _guarded = ['pin'];
    constructor(data) {
      for (const name of ['id', ...this._fillable]) {
        Object.defineProperty(this, name, {
          get: () => this._attributes[name],
          set: (value) => {
            this._attributes[name] = value;
          },
        });
      }
      Object.assign(this, data);
    }
    static getConnection = () => connection;
    static async create(data) {
      const model = new this(data);
      await model.save();
      return model;
    }
    /** A global scope leaves out the rows titled 'archived'. */
    static async findByPrimaryKey({ id }) {
      const row = table.rows.get(id);
      return row && row.title !== 'archived' ? new this({ ...row, _exists: true }) : undefined;
    }
    async save() {
      if (!this._exists) this.id = table.nextId++;
      if (!this._exists || table.rows.has(this.id)) table.rows.set(this.id, { ...this._attributes });
      this._exists = true;
      if (!(await this.constructor.findByPrimaryKey(this))) throw new Error('No record found');
    }
    async delete() {
      table.rows.delete(this.id);
      this._exists = false;
    }
  }
  return { table, connection, Connection, Order: class Order extends BaseModel {} };
}

export { stonyx } from './doubles/stonyx.js';
