import { RailError } from '../index.js';

/** Refuses anything but an object with known keys, since a misspelt option would silently get its default. */
export function checkKeys(options: unknown, known: readonly string[]): void {
  const choices = known.join(', ');
  if (!options || typeof options !== 'object') {
    throw new RailError('INVALID_OPTION', `Options must be an object with any of: ${choices}`);
  }
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw new RailError('INVALID_OPTION', `Unknown option '${unknown}'. Use: ${choices}`);
}
