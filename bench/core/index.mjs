/** The bus in Node. docs/performance.md has the method. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { copyingCases, dispatchCases, measureCases } from './cases.mjs';

async function start(task) {
  const execArgv = task.kind === 'memory' ? ['--expose-gc'] : [];
  const child = fork(new URL('worker.mjs', import.meta.url), [JSON.stringify(task)], { execArgv });
  const exited = once(child, 'exit');
  const reply = async () => {
    const message = await Promise.race([once(child, 'message'), exited.then(() => undefined)]);
    if (!message) throw new Error(`${task.contender} failed.`);
    return message[0];
  };
  await reply();
  return {
    round: () => child.send('round') && reply(),
    stop: () => child.kill() && exited,
  };
}

const upkeep = (name, unit, atMost, task) => ({ name, unit, atMost, task, rows: ['Rail'], rounds: 5 });

const newBus = (name, count) => ({
  name: `a new bus, ${name}`,
  rows: ['Rail', 'plain bus'],
  baseline: 'plain bus',
  target: 0.5,
  task: { kind: 'newBus', count },
});

const cases = [
  ...copyingCases('node', true),
  ...dispatchCases(['node:events']),
  newBus('1 listener', 1),
  newBus('10 listeners', 10),
  newBus('attach and detach', 0),
  upkeep('attach and detach', 'ns', undefined, { kind: 'attaching' }),
  { ...upkeep('memory of 1,000 modules', 'MB', 0.3, { kind: 'memory' }), rows: ['Rail', 'Rail, history: 0'] },
  // A round takes a few milliseconds, so one collection can double it.
  ...['subscribe', 'unsubscribe', 'off', 'detach', 'payload'].map((job) => ({
    ...upkeep(`scaling from 1,000 to 10,000: ${job}`, 'times', 15, { kind: 'scaling', job }),
    rounds: 41,
  })),
];

export default (runner) => measureCases(runner, cases, start);
