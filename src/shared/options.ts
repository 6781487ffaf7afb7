/** Checks of the options that adapters take. Each throws `INVALID_OPTION`, naming the option and what it must be. */
import { RailError } from '../index.js';

export function checkOption(valid: unknown, name: string, expected: string): asserts valid {
  if (!valid) throw new RailError('INVALID_OPTION', `Option '${name}' must be ${expected}`);
}

/** The longest delay that a timer takes; a longer one would fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

export function checkNumber(value: unknown, name: string, min: number, max = Infinity): asserts value is number {
  checkOption(typeof value === 'number' && value >= min && value <= max, name, `a number from ${min} to ${max}`);
}
