/** @stonyx/orm 0.2.1-beta.57. */

class Record {
  constructor(data) {
    this.__data = data;
    this.__relationships = {};
  }
  serialize() {
    return { ...this.__data, ...this.__relationships };
  }
  toJSON() {
    const { id, ...attributes } = this.__data;
    const { owner } = this.__relationships;
    return { id, attributes, relationships: { 'first-owner': { data: owner && { id: owner } } } };
  }
  assign({ attributes, relationships }) {
    Object.assign(this.__data, attributes);
    if (relationships) this.__relationships.owner = relationships.owner.data.id;
    return this;
  }
}

/**
 * The REST handlers for one model, `order`, with one relation, `owner`. `persist` stands for the write to MySQL,
 * which comes between the change in memory and the after hooks.
 */
export function stonyx({ persist } = {}) {
  const records = new Map();
  const hooks = new Set();
  const store = { data: new Map([['__db'], ['order', records]]), find: async (_, id) => records.get(id) };
  const add = (timing) => (operation, model, handler) => {
    const hook = { key: `${timing} ${operation} ${model}`, handler };
    hooks.add(hook);
    return () => hooks.delete(hook);
  };

  /** The next id follows the last record, not the highest, and one that is taken gives that record back. */
  function createRecord(id, data = {}) {
    id ||= ([...records.keys()].at(-1) ?? 0) + 1;
    if (!records.has(id)) records.set(id, new Record({ id }).assign(data));
    return records.get(id);
  }

  const handlers = {
    async create(id, data) {
      if (!data) return 400;
      if (id !== undefined && (await store.find('order', id))) return 409;
      return { data: createRecord(id, data).toJSON() };
    },
    update: async (id, data) => ({ data: (await store.find('order', id)).assign(data).toJSON() }),
    async delete(id) {
      const record = records.get(id);
      for (const key of Object.keys(record ?? {})) delete record[key];
      records.delete(id);
      return 204;
    },
  };

  async function request(operation, id, data, { withRecord = true } = {}) {
    if (data && operation === 'create') data = { id, ...data };
    const context = { model: 'order', operation, params: { id: String(id) }, body: { data } };
    const existing = operation !== 'create' && (await store.find('order', id));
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
  return { rows, hooks, request, createRecord, store, beforeHook: add('before'), afterHook: add('after') };
}
