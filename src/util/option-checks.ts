/** Checks of the options that adapters take. Each throws `INVALID_OPTION`, naming the option and what it must be. */
import { RailError } from '../index.js';

export function checkOption(valid: unknown, name: string, expected: string): asserts valid {
  if (!valid) throw new RailError('INVALID_OPTION', `Option '${name}' must be ${expected}`);
}

/** The longest delay that `setTimeout` accepts. A longer one would fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

export function checkNumber(value: unknown, name: string, min: number, max = Infinity): asserts value is number {
  checkOption(typeof value === 'number' && value >= min && value <= max, name, `a number from ${min} to ${max}`);
}

/** Refuses anything but a whole number of at least `min`. */
export function checkWhole(value: unknown, name: string, min: number): asserts value is number {
  checkOption(Number.isSafeInteger(value) && (value as number) >= min, name, `a whole number of ${min} or more`);
}

/** Refuses anything but an object with known keys, since a misspelt option would silently get its default. */
export function checkKeys(options: unknown, known: readonly string[]): void {
  const choices = known.join(', ');
  if (!options || typeof options !== 'object') {
    throw new RailError('INVALID_OPTION', `Options must be an object with any of: ${choices}`);
  }
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw new RailError('INVALID_OPTION', `Unknown option '${unknown}'. Use: ${choices}`);
}

/** Merges a nested group of numeric options, such as `limits`, with its defaults, and checks each value. */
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
