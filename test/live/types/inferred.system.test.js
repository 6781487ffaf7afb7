import { expect, test } from 'vitest';
import { run } from '../../support/machine.js';

test("LiveTypes infers each list's params and rows, and refuses mistakes", { timeout: 180_000 }, async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node';
  const tsc = ['node_modules/typescript/bin/tsc', ...flags.split(' ')];
  expect(await run(process.execPath, [...tsc, 'test/live/types/inferred.ts'])).toBe('');
});
