/** @stonyx/orm 0.2.1-beta.57. */

const recordClass = () =>
  class Record {
    __data = {};
    __relationships = {};
    __model = { __name: 'order' };
    /** It reads the record, unless the record is new or `options.update` is set. Then it fills the record. */
    serialize(values, options = {}) {
      if (this.__serialized && !options.update) return { ...this.__data, ...this.__relationships };
      const { owner, ...attributes } = values;
      Object.assign(this.__data, attributes);
      if (owner !== undefined) this.__relationships.owner = owner;
      this.__serialized = true;
      return this.__data;
    }
    toJSON() {
      const { id, ...attributes } = this.__data;
      const { owner } = this.__relationships;
      return { id, attributes, relationships: { 'first-owner': { data: owner && { id: owner } } } };
    }
  };

/**
 * The REST handlers for one model, `order`, with one relation, `owner`. `persist` stands for the write to MySQL,
 * which comes between the change in memory and the after hooks.
 */
export function stonyx({ persist, hasFind = true, isEmpty = false } = {}) {
  const Record = recordClass();
  const records = new Map();
  const hooks = new Set();
  // With a JSON file, the whole database is one more record. With MySQL, the store can be empty.
  const store = {
    data: new Map([
      ['__db', new Map(isEmpty ? [] : [[1, new Record()]])],
      ['order', records],
    ]),
    get: (_, id) => records.get(id),
    ...(hasFind && { find: async (_, id) => records.get(id) }),
    /** Without an id, it removes every record. */
    remove(model, id) {
      for (const each of id ? [id] : [...records.keys()]) this.unloadRecord(model, each);
    },
    unloadRecord(_, id) {
      const record = records.get(id);
      for (const key of Object.keys(record ?? {})) delete record[key];
      records.delete(id);
    },
  };
  const find = async (id) => records.get(id);
  const add = (timing) => (operation, model, handler) => {
    const hook = { key: `${timing} ${operation} ${model}`, handler };
    hooks.add(hook);
    return () => hooks.delete(hook);
  };

  /** The next id follows the last record, not the highest, and one that is taken gives that record back. */
  function createRecord(_, values, options = {}) {
    const id = values.id || ([...records.keys()].at(-1) ?? 0) + 1;
    if (records.has(id)) return records.get(id);
    const record = new Record();
    record.serialize({ ...values, id }, options);
    records.set(id, record);
    return record;
  }
  const updateRecord = (record, values) => void record.serialize(values, { update: true });
  const valuesOf = ({ attributes, relationships }) => ({ ...attributes, owner: relationships?.owner.data.id });
  /** Loads a record, as the library does at start-up. */
  const load = (id, data = {}) => createRecord('order', { id, ...valuesOf(data) }, { isDbRecord: true });

  const handlers = {
    async create(id, data) {
      if (!data) return 400;
      if (id !== undefined && (await find(id))) return 409;
      return { data: createRecord('order', { id, ...valuesOf(data) }).toJSON() };
    },
    async update(id, { attributes, relationships }) {
      const record = await find(id);
      Object.assign(record.__data, attributes);
      if (relationships) updateRecord(record, { owner: relationships.owner.data.id });
      return { data: record.toJSON() };
    },
    async delete(id) {
      store.remove('order', id);
      return 204;
    },
  };

  async function request(operation, id, data, { withRecord = true } = {}) {
    if (data && operation === 'create') data = { id, ...data };
    const context = { model: 'order', operation, params: { id: String(id) }, body: { data } };
    const existing = operation !== 'create' && (await find(id));
    if (existing) context.oldState = JSON.parse(JSON.stringify(existing.__data ?? existing));
    if (operation === 'delete') context.recordId = id;
    const hooksOf = (timing) => [...hooks].filter(({ key }) => key === `${timing} ${operation} order`);
    for (const { handler } of hooksOf('before')) {
      const answer = await handler(context);
      if (answer !== undefined) return answer;
    }
    const response = await handlers[operation](id, data);
    await persist?.(operation);
    context.response = response;
    if (response.data && withRecord) context.record = records.get(response.data.id);
    for (const { handler } of hooksOf('after')) await handler(context);
    return response;
  }

  const rows = () => [...records.values()].map((record) => record.serialize());
  return {
    rows,
    hooks,
    request,
    load,
    createRecord,
    updateRecord,
    store,
    beforeHook: add('before'),
    afterHook: add('after'),
  };
}
