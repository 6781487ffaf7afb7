import { expect, onTestFinished } from 'vitest';
import { Rail } from '../../src/index.js';
import { inspector } from '../../src/inspect/index.js';
import { fakeLogger } from './cases/kit.js';

/** A bus that closes after the test, and fails the test if it has logged a warning or an error. */
export function createQuietBus(clone) {
  const logger = fakeLogger();
  const rail = new Rail({ clone, logger }).attach(inspector());
  onTestFinished(async () => {
    await rail.close();
    expect([logger.warnings, logger.errors]).toEqual([[], []]);
  });
  return rail;
}
