import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matcher, Rail } from '../../../src/index.js';

/** Tries every split, shortest `**` first. Returns the captures, or nothing. */
function naive([part, ...parts], segments) {
  if (part === undefined) return segments.length ? undefined : {};
  if (part === '**')
    return naive(parts, segments) ?? (segments.length ? naive([part, ...parts], segments.slice(1)) : undefined);
  if (!segments.length || (/^\w/.test(part) && part !== segments[0])) return;
  const rest = naive(parts, segments.slice(1));
  return rest && (part[0] === '{' ? { [part.slice(1, -1)]: segments[0], ...rest } : rest);
}

function expected(pattern, event) {
  if (!/[*{]/.test(pattern)) return pattern === event ? {} : undefined;
  if (/^[*{]/.test(pattern) && event.startsWith('rail.')) return;
  return pattern === '*' ? {} : naive(pattern.split(/[.:]/), event.split(/[.:]/));
}

const joined = (...segments) =>
  fc
    .array(fc.tuple(fc.constantFrom(...segments), fc.constantFrom('.', '.', ':')), { minLength: 1, maxLength: 6 })
    .map((pairs) =>
      pairs
        .map(([segment, end], index) => segment.replace('#', `p${index}`) + end)
        .join('')
        .slice(0, -1),
    );

const patterns = joined('a', 'b', 'rail', '*', '**', '**', '{#}');
const events = joined('a', 'a', 'b', 'ab', 'rail', '', '*');

test('patterns match, and capture, as a naive matcher does', () => {
  let matches = 0;
  const property = fc.property(patterns, events, (pattern, event) => {
    const rail = new Rail();
    let params;
    rail.on(pattern, (data, meta) => (params = meta.params));
    rail.emit(event);
    expect(params).toEqual(expected(pattern, event));
    expect(matcher(pattern)(event)).toBe(!!params);
    if (params) matches++;
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
  expect(matches).toBeGreaterThan(500);
});

test('cached routes follow any order of subscribing, unsubscribing and emitting', () => {
  const short = (texts) => texts.filter((text) => text.length < 6);
  const step = fc.oneof(
    fc.record({ pattern: short(patterns), priority: fc.integer({ min: 0, max: 2 }) }),
    fc.record({ remove: fc.nat() }),
    fc.record({ event: fc.constantFrom('a', 'b', 'a.b', 'a:b', 'a.a') }),
  );
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const rail = new Rail();
    const live = [];
    for (const { pattern, priority, remove, event } of steps) {
      if (pattern) {
        const entry = { pattern, priority, off: rail.on(pattern, (calls) => calls(entry), { priority }) };
        live.push(entry);
      } else if (event) {
        const called = [];
        rail.emit(event, (entry) => called.push(entry));
        expect(called).toEqual(
          live.filter((entry) => expected(entry.pattern, event)).sort((a, b) => b.priority - a.priority),
        );
      } else live.splice(remove % live.length, 1)[0]?.off();
    }
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});
