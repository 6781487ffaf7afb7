/** The emit cases, which Node and Chromium share. Each has `rows`, its contenders, and the `task` that they do. */
const PAYLOADS = ['flat', 'nested', 'large', 'mixed'];

const audience = (count) => (count === 1 ? '1 listener' : `${count} listeners`);

// With a large payload, history takes a thousand emits to fill; with a mixed one, each shape comes seldom.
const WARM_UP = { large: 1200, mixed: 1200 };

function copying(payload, count, rail, target, label = '') {
  const literal = payload === 'mixed' ? [] : ['hand-written literal'];
  return {
    name: `cloned${label}, ${payload}, ${audience(count)}`,
    rows: [rail, 'klona', 'rfdc', 'structuredClone', ...literal],
    baseline: 'klona',
    target,
    task: { payload, count, warmUp: WARM_UP[payload] },
  };
}

/** `targetOf(payload, count)` gives the least ratio to the baseline, if there is one. */
export const copyingCases = (targetOf) =>
  PAYLOADS.flatMap((payload) => [1, 10].map((count) => copying(payload, count, 'Rail', targetOf(payload, count))));

export const noHistoryCases = PAYLOADS.map((payload) => ({
  ...copying(payload, 1, 'Rail, history: 0', 1, ' without history'),
  rows: ['Rail, history: 0', 'klona'],
}));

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
