/**
 * Runs one concurrent workload twice, without Rail and with it, and requires that the application cannot tell the
 * difference: each statement has the same result or error, waits in the same cases, and leaves the same tables.
 *
 * The seed fixes the interleaving. The harness starts one step, then waits until every unfinished step is known to be
 * blocked, which it learns from the database and the pool and never from a clock. At most one statement may wait for a
 * lock. The harness cancels a second one, which is how it resolves a deadlock, so the victim is always the same.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';
import { seededRandom } from './random.js';

/** Only a failing test waits this long. */
const GIVE_UP_MS = 60_000;

/**
 * @typedef {object} Step
 * @property {string} name Describes the step in a failure.
 * @property {() => Promise<unknown>} run Its result is compared as JSON, and its error by name and message.
 *
 * @typedef {object} SetUp
 * @property {Step[][]} clients The steps of each concurrent client. Each must end its own transactions.
 * @property {() => Promise<unknown>} tables Reads the final state.
 * @property {() => Promise<unknown>} close
 * @property {object} [monitor] From ./monitors.js. Without one, each step must end by itself, as with a lock timeout.
 * @property {() => number} [queued] How many steps are waiting for a connection that another client holds.
 * @property {number[]} [order] The clients that take the first steps, for a scripted case. The seed picks the rest.
 */

class Run {
  trace = [];
  /** For each client with an unfinished step, that step's entry in the trace. */
  running = new Map();
  /** The database's id for the connection that is allowed to wait for a lock. */
  waiter;

  constructor(setUp) {
    this.setUp = setUp;
  }

  start(client, { name, run }) {
    const entry = { client, step: name };
    this.trace.push(entry);
    const finished = (async () => run())()
      .then((result) => (entry.result = JSON.parse(JSON.stringify(result ?? null))))
      .catch((error) => (entry.error = `${error.name}: ${error.message}`))
      .then(() => this.running.delete(client));
    this.running.set(client, { entry, finished });
  }

  /** Returns the connections that wait for a lock, if they and the pool's queue account for every unfinished step. */
  async blocked() {
    const { monitor, queued = () => 0 } = this.setUp;
    const before = [this.running.size, queued()];
    const waiters = (await monitor?.waiters()) ?? [];
    const isSteady = isDeepStrictEqual(before, [this.running.size, queued()]);
    return isSteady && waiters.length + queued() === this.running.size ? waiters : undefined;
  }

  /** Waits until every step has finished or is blocked. */
  async settle() {
    const deadline = Date.now() + GIVE_UP_MS;
    while (this.running.size) {
      if (Date.now() > deadline) this.fail('A step neither finished nor waited for another client');
      await Promise.race([sleep(3), ...[...this.running.values()].map(({ finished }) => finished)]);
      if (!this.running.size) break;
      // One reading is not atomic, so it counts only if the next agrees.
      const waiters = await this.blocked();
      if (!waiters || !isDeepStrictEqual(waiters, await this.blocked())) continue;
      for (const { entry } of this.running.values()) entry.waited = true;
      if (waiters.length < 2) return void ([this.waiter] = waiters);
      const unfinished = this.running.size;
      await this.setUp.monitor.cancel(waiters.find((id) => id !== this.waiter));
      while (this.running.size === unfinished && Date.now() < deadline) await sleep(1);
    }
    this.waiter = undefined;
  }

  async play(random) {
    const remaining = this.setUp.clients.map((steps) => [...steps]);
    const order = [...(this.setUp.order ?? [])];
    for (;;) {
      const ready = [...remaining.keys()].filter((client) => remaining[client].length && !this.running.has(client));
      if (!ready.length) break;
      const scripted = order.shift();
      const client = ready.includes(scripted) ? scripted : random.pick(ready);
      this.start(client, remaining[client].shift());
      await this.settle();
    }
    if (this.running.size) this.fail('A step is blocked, and no client is left to unblock it');
    return { trace: this.trace, tables: await this.setUp.tables() };
  }

  fail(reason) {
    throw new Error(`${reason}:\n${storyOf(this.trace)}`);
  }
}

const storyOf = (trace) => trace.map((entry) => JSON.stringify(entry).slice(0, 300)).join('\n');

async function runOnce(open, seed, withRail) {
  const setUp = await open({ withRail, random: seededRandom(seed) });
  try {
    return await new Run(setUp).play(seededRandom(seed + 1_000_003));
  } finally {
    await setUp.close();
  }
}

/**
 * Compares the two runs, and returns the trace: `{ client, step, result, error, waited }` for each step.
 *
 * @param {number} seed
 * @param {(run: { withRail: boolean, random: object }) => Promise<SetUp>} open Resets the tables and builds the
 *   clients. It must draw the same numbers from `random` in both runs.
 */
export async function expectSameOutcomes(seed, open) {
  const alone = await runOnce(open, seed, false);
  const withRail = await runOnce(open, seed, true);
  for (const [index, expected] of alone.trace.entries()) {
    if (isDeepStrictEqual(withRail.trace[index], expected)) continue;
    const story = storyOf(alone.trace.slice(Math.max(0, index - 15), index + 5));
    expect(withRail.trace[index], `Seed ${seed}, step ${index}. Without Rail:\n${story}\n`).toEqual(expected);
  }
  expect(withRail.tables, `Seed ${seed}, final tables`).toEqual(alone.tables);
  return alone.trace;
}
