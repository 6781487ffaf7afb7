/** The emit cases, which Node and Chromium share. Each has `rows`, its contenders, and the `task` that they do. */
import { installPackage } from '../../test/support/packages.js';

installPackage(new URL('libraries', import.meta.url), '--ignore-scripts');

const PAYLOADS = ['flat', 'nested', 'large', 'mixed'];

/** The lowest acceptable ratios to the baseline, by runtime. */
const TARGETS = {
  'cloned, flat, 1 listener': { node: 0.7, chromium: 0.7 },
  'cloned, nested, 1 listener': { node: 0.9, chromium: 0.9, firefox: 0.5 },
  'cloned, nested, 10 listeners': { node: 3, chromium: 3, firefox: 1.2 },
  'cloned, large, 1 listener': { node: 0.5, chromium: 0.5 },
  'cloned, large, 10 listeners': { node: 2.2, chromium: 2.2 },
  'cloned, mixed, 1 listener': { node: 0.7, chromium: 0.7 },
  'cloned, mixed, 10 listeners': { node: 1.2, chromium: 1.2 },
  'without history, flat, 1 listener': { node: 2, chromium: 1.5 },
  'without history, nested, 1 listener': { node: 2, chromium: 1.5 },
  'without history, large, 1 listener': { node: 2, chromium: 1.5 },
  'frozen, nested, 10 listeners': { node: 4, chromium: 5 },
  'frozen, large, 10 listeners': { node: 4, chromium: 5 },
  'frozen, mixed, 10 listeners': { node: 4, chromium: 5 },
};

/** Of these, the fastest is the one that Rail must beat, so each is the baseline of a case. */
const EXACT_COPIERS = ['lodash', 'fast-copy', 'structuredClone'];

const audience = (count) => (count === 1 ? '1 listener' : `${[count].flat().join(' to ')} listeners`);

// With a large payload, history takes many emits to fill; with many shapes, each comes seldom.
const WARM_UP = { large: 800, measurements: 800, mixed: 800, application: 800 };

const OTHERS = ['rfdc', 'structuredClone', 'hand-written literal'];

/** `runtime` picks the targets. With `compared`, other copiers run beside the baseline where there are ten listeners. */
export function copyingCases(runtime, compared) {
  const copying = (label, rail, payload, count) => {
    const name = `${label}, ${payload}, ${audience(count)}`;
    const others = compared && rail === 'Rail' && count === 10 ? OTHERS.slice(0, payload === 'mixed' ? 2 : 3) : [];
    return {
      name,
      rows: [rail, 'klona', ...others],
      baseline: 'klona',
      target: TARGETS[name]?.[runtime],
      task: { payload, count, warmUp: WARM_UP[payload] },
    };
  };
  return [
    ...PAYLOADS.flatMap((payload) => [1, 10].map((count) => copying('cloned', 'Rail', payload, count))),
    copying('cloned', 'Rail', 'measurements', 1),
    ...[...PAYLOADS, 'measurements'].flatMap((payload) =>
      EXACT_COPIERS.map((baseline) => ({
        name: `exact copies, ${payload}, against ${baseline}`,
        rows: ['Rail', baseline],
        baseline,
        target: runtime === 'firefox' ? undefined : 1.2,
        task: { payload, count: 1, warmUp: WARM_UP[payload] },
      })),
    ),
    copying('cloned', 'Rail', 'application', [1, 3]),
    ...PAYLOADS.map((payload) => copying('without history', 'Rail, history: 0', payload, 1)),
    ...PAYLOADS.slice(1).map((payload) => copying('frozen', 'Rail, frozen', payload, 10)),
  ];
}

/** `platformEmitters` are those that only this runtime has. */
export const dispatchCases = (platformEmitters) => [
  ...[1, 10].map((count) => ({
    name: `uncloned, ${audience(count)}`,
    rows: ['Rail, no copies', 'eventemitter3', ...platformEmitters, 'tseep', 'EventEmitter2'],
    baseline: 'eventemitter3',
    target: 1,
    task: { payload: 'flat', count },
  })),
  ...[1, 10].map((count) => ({
    name: `async, ${audience(count)}`,
    rows: ['Rail, no copies', 'EventEmitter2', 'emittery'],
    baseline: 'EventEmitter2',
    target: 1,
    task: { payload: 'flat', count, awaited: true },
  })),
  {
    name: '1,000 patterns',
    rows: ['Rail, no copies', 'EventEmitter2, wildcard'],
    baseline: 'EventEmitter2, wildcard',
    target: 3,
    task: { payload: 'flat', count: 1, patterns: 1000 },
  },
];

/**
 * Measures cases. `start(task)` gives `{ round, stop }` for a contender that is warm and has a process to itself.
 * They start one after the other, and only one works at a time.
 */
export async function measureCases({ wants, measure }, cases, start) {
  for (const { rows, task, ...description } of cases.filter(({ name }) => wants(name))) {
    const started = {};
    const roundOf = (contender) => async () => (started[contender] ??= await start({ ...task, contender })).round();
    try {
      const contenders = Object.fromEntries(rows.map((contender) => [contender, roundOf(contender)]));
      await measure({ unit: 'ns', rounds: 19, contenders, ...description });
    } finally {
      await Promise.all(Object.values(started).map(({ stop }) => stop()));
    }
  }
}
