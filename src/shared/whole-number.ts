import { checkOption } from './options.js';

/** Refuses anything but a whole number of at least `min`. */
export function checkWhole(value: unknown, name: string, min: number): asserts value is number {
  checkOption(Number.isSafeInteger(value) && (value as number) >= min, name, `a whole number of ${min} or more`);
}
