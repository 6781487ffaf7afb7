import { checkNumber, checkOption, MAX_DELAY } from '../shared/options.js';

/** Lays a group of numeric options over its defaults. */
export function numbersOf<Group extends object>(defaults: Group, given: Partial<Group> = {}, option: string): Group {
  checkOption(given && typeof given === 'object', option, 'an object');
  const group: any = { ...defaults };
  for (const [key, value = group[key]] of Object.entries(given)) {
    checkOption(key in defaults, `${option}.${key}`, `one of ${Object.keys(defaults).join(', ')}`);
    checkNumber(value, `${option}.${key}`, 1, MAX_DELAY);
    group[key] = value;
  }
  return group;
}
