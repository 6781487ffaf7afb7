import { describe, expect, test, vi } from 'vitest';
import { matcher } from '../../src/index.js';
import { gapEntry, gapOf } from '../../src/delivery/gap.js';
import { mightMatch, summarizePayload } from '../../src/delivery/payload-summary.js';
import { overlaps } from '../../src/delivery/pattern-overlap.js';
import { DedupeWindow } from '../../src/delivery/dedupe-window.js';

/** Every name of up to `length` segments. */
const namesOf = (parts, length) =>
  length ? [...parts, ...namesOf(parts, length - 1).flatMap((name) => parts.map((part) => `${name}.${part}`))] : [];

test('two patterns overlap exactly if some name matches both', () => {
  const names = namesOf(['a', 'b'], 6);
  const patterns = [...namesOf(['a', 'b', '*', '**'], 3), 'a:{id}', '{kind}.b'];
  const matches = patterns.map((pattern) => names.map(matcher(pattern)));
  const wrong = patterns.flatMap((one, i) =>
    patterns
      .filter((other, j) => overlaps([one], [other]) !== matches[i].some((hit, at) => hit && matches[j][at]))
      .map((other) => [one, other]),
  );
  expect(wrong).toEqual([]);
});

describe('a payload summary', () => {
  const data = {
    id: 7n,
    record: { body: 'x'.repeat(2 ** 20), lines: Array(10_000).fill(1), tenant: 'a', tags: ['red'], at: new Date(5) },
    call() {},
  };
  const outline = summarizePayload(data);

  test.for([
    [({ record }) => record.tenant === 'a', true],
    [({ record }) => record.tenant === 'b', false],
    [({ record, id }) => record.tags.includes('red') && id === 7n && +record.at === 5, true],
    [({ record }) => record.tags.includes('blue'), false],
    [({ previous }) => previous?.tenant === 'a', false],
  ])('gives the same answer as the full data to %s', ([allow, answer]) => {
    expect(mightMatch(outline, allow)).toBe(answer);
  });

  test('matches a predicate that reads an omitted field, even if the predicate catches the error', () => {
    const quiet = ({ record }) => {
      try {
        return record.lines.length < 5;
      } catch {
        return false;
      }
    };
    expect([({ record }) => record.body === '', quiet].map((allow) => mightMatch(outline, allow))).toEqual([
      true,
      true,
    ]);
  });

  test('can be missing, and a predicate that does not read the data still decides', () => {
    expect([() => false, (value) => value.tenant === 'b'].map((allow) => mightMatch(undefined, allow))).toEqual([
      false,
      true,
    ]);
  });

  test('stays small, whatever the data', () => {
    const wide = (depth) =>
      Object.fromEntries(namesOf(['a', 'b'], 4).map((key) => [key, depth ? wide(depth - 1) : key]));
    const loop = { wide: wide(2) };
    loop.self = loop;
    expect(summarizePayload(loop).length).toBeLessThan(20_000);
    const get = vi.fn(() => {
      throw new Error('No');
    });
    expect([
      summarizePayload(Object.defineProperty({}, 'a', { get, enumerable: true })),
      get.mock.calls.length,
    ]).toEqual([undefined, 1]);
  });
});

test('a malformed stored gap goes to every reader', () => {
  expect(gapOf({ ...gapEntry('1', {}), data: '{"event":7}' })).toEqual({ reason: 'Events were lost', start: false });
  expect(gapOf({ event: 'down.a', data: '{}' })).toBeUndefined();
});

test('the dedupe window detects recent keys and forgets old ones', () => {
  const recent = new DedupeWindow(2);
  expect([...'ababcdaea'].map((key) => +recent.add(key)).join('')).toBe('110011011');
});
