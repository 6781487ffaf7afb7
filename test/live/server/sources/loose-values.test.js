import { expect, test } from 'vitest';
import { looseMatcher } from '../../../../src/live/server/sources/orm/loose-values.js';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';

test.for([
  ['café', 'CAFE ', 'cafés'],
  ['東京', '東京', '大阪'],
  ['a-b', 'A-B', 'ab'],
  [7, '7.00', '70'],
  [true, 1, 0],
  [null, null, 'null'],
  [UUID.replaceAll('-', ''), UUID.toUpperCase(), UUID.replace('a', 'b')],
  ['9:00', '09:00:00', '09:00:01'],
  ['2026-1-2', '2026-01-02', '2026-01-04'],
  [new Date('2026-01-02T03:04:05Z'), '2026-01-02T05:04:05+02:00', new Date('2026-01-02T03:04:07Z')],
  ['hot', ['cold', 'hot'], ['cold']],
])('a filter for %o accepts a loaded %o, which some database would match, but not %o', ([wanted, same, other]) => {
  expect([same, other].map(looseMatcher([wanted]))).toEqual([true, false]);
});
