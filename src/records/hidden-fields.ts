/** Decides which fields stay out of events. Names are compared in lower case, so a wrong case still hides the field. */
import { RailError } from '../index.js';
import { checkOption } from '../util/option-checks.js';
import type { Hide } from './types.js';

const ALWAYS_HIDDEN = ['password', 'passwordhash', 'password_hash'];

const lower = (name: string): string => name.toLowerCase();

const isList = (value: unknown): value is readonly string[] =>
  Array.isArray(value) && value.every((name) => typeof name === 'string');

const isMap = (value: unknown): value is Record<string, unknown> => ({}).toString.call(value) === '[object Object]';

export function checkHide(hide: unknown): asserts hide is Hide | undefined {
  checkOption(
    hide === undefined || isList(hide) || (isMap(hide) && Object.values(hide).every(isList)),
    'hide',
    'a list of field names, or a map from model name to such a list',
  );
}

/** Throws `UNKNOWN_MODEL` if `hide` names a model that is not in `models`. Such a typo would publish the fields. */
export function checkHiddenModels(hide: Hide | undefined, models: readonly string[]): void {
  const known = models.map(lower);
  const unknownModel = isMap(hide) ? Object.keys(hide).find((model) => !known.includes(lower(model))) : undefined;
  if (unknownModel !== undefined) {
    throw new RailError(
      'UNKNOWN_MODEL',
      `Option 'hide' names '${unknownModel}', which is none of: ${models.join(', ')}`,
    );
  }
}

/**
 * The hidden fields of one model, in lower case: the defaults, those in `hide`, and those that the ORM has `marked`.
 * For a model that takes part in inheritance, pass the names of the related models too.
 */
export function hiddenFields(
  hide: Hide | undefined,
  model: string | readonly string[],
  marked: readonly string[] = [],
): Set<string> {
  const names = [model].flat().map(lower);
  const given = isList(hide)
    ? hide
    : Object.entries(hide ?? {}).flatMap(([name, fields]) => (names.includes(lower(name)) ? fields : []));
  return new Set([...ALWAYS_HIDDEN, ...given, ...marked].map(lower));
}

export const isHidden = (hidden: ReadonlySet<string>, field: string): boolean => hidden.has(lower(field));
