/** Builds rows from the store of @stonyx/orm, from its JSON:API resources and from a hook's `oldState`. */
import { checkOption } from '../../util/option-checks.js';
import { unknownModel } from '../bridge/model-checks.js';
import type { Row } from '../../records/types.js';

export interface StonyxStore {
  readonly data: object;
  /** It was added in 0.2.1-beta.17. */
  find?(model: string, id: any): unknown;
  get?(model: string, id?: any): unknown;
}

export function chooseModels(store: StonyxStore | undefined, models: readonly string[] | undefined): readonly string[] {
  if (!store) return models!;
  const known: string[] = store.data instanceof Map ? [...store.data.keys()] : Object.keys(store.data);
  if (!models && !known.length) checkOption(false, 'models', 'given until Orm.init() has filled the store');
  return (
    models?.map((name) => (known.includes(name) ? name : unknownModel(name, known))) ??
    known.filter((name) => name !== '__db')
  );
}

/** The record objects of a model that are in memory, by id. */
export const recordsOf = (store: StonyxStore | undefined, model: string): Map<unknown, object> | undefined =>
  store?.data instanceof Map ? store.data.get(model) : undefined;

/** Deleting strips a record object of its properties. */
export const isStripped = (record: any): boolean => !record.__data && !Object.keys(record).length;

const camelCase = (name: string): string => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

/** A row from a JSON:API resource, with relations as ids, as `serialize()` has them. */
export function fromResource({ id, attributes, relationships = {} }: any): Row {
  const relations = Object.entries<any>(relationships ?? {}).map(([name, relation]) => {
    const data = relation?.data;
    return [camelCase(name), Array.isArray(data) ? data.map((each) => each?.id) : (data?.id ?? null)];
  });
  return { ...attributes, ...Object.fromEntries(relations), ...(id !== undefined && { id }) };
}

/**
 * Undoes the JSON round trip of `oldState`, which turns dates into text and drops unset fields, so that neither counts
 * as a change.
 */
export function revive(oldState: Row, record: Row, written: object = {}): Row {
  const previous: Row = { ...Object.fromEntries(Object.keys(written).map((field) => [field, null])), ...oldState };
  for (const [field, value] of Object.entries(record)) {
    const old = previous[field];
    if (value instanceof Date && typeof old === 'string') previous[field] = new Date(old);
    else if (typeof value === 'object' && JSON.stringify(value) === JSON.stringify(old)) previous[field] = value;
  }
  return previous;
}
