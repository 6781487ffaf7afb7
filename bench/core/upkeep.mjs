/** What modules and listeners cost apart from emitting. Each task returns a function that runs a round. */
import { Rail } from 'rail-bus';
import { median } from '../support/runner.mjs';
import { checkListeners, listeners } from './listeners.mjs';
import { table } from './payloads.mjs';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const createModules = (count, eventOf) =>
  times(count, (index) => {
    const event = eventOf(index);
    const listener = () => {};
    return { name: `module ${index}`, connect: (rail) => void rail.on(event, listener) };
  });

function expectListeners(rail, count) {
  const { totalListeners } = rail.getStats();
  if (totalListeners !== count) throw new Error(`The bus has ${totalListeners} listeners, not ${count}.`);
}

function timed(action) {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/** Each gives the milliseconds for `size` of something. All listeners share one event, which is the hard case. */
const jobs = {
  subscribe(size) {
    const rail = new Rail();
    const functions = times(size, () => () => {});
    const elapsed = timed(() => functions.forEach((listener) => rail.on('tick', listener)));
    expectListeners(rail, size);
    return elapsed;
  },
  unsubscribe(size) {
    const rail = new Rail();
    const removers = times(size, () => rail.on('tick', () => {}));
    const elapsed = timed(() => removers.forEach((remove) => remove()));
    expectListeners(rail, 0);
    return elapsed;
  },
  off(size) {
    const rail = new Rail();
    const functions = times(size, () => () => {});
    for (const listener of functions) rail.on('tick', listener);
    const elapsed = timed(() => functions.reverse().forEach((listener) => rail.off('tick', listener)));
    expectListeners(rail, 0);
    return elapsed;
  },
  detach(size) {
    const rail = new Rail();
    const modules = createModules(size, () => 'tick');
    for (const module of modules) rail.attach(module);
    const elapsed = timed(() => modules.forEach(({ name }) => rail.detach(name)));
    expectListeners(rail, 0);
    return elapsed;
  },
  payload(size) {
    const rail = new Rail();
    const data = table(size);
    rail.on('rows', listeners[0]);
    const elapsed = timed(() => times(5, () => rail.emit('rows', data)));
    checkListeners([5], [data]);
    return elapsed;
  },
};

function warm(round) {
  for (let count = 0; count < 3; count++) round();
  return round;
}

/** How many times as long ten times as much takes. Both sizes do the same total work, and so meet as many collections. */
export const scaling = ({ job }) =>
  warm(() => (10 * jobs[job](10_000)) / times(10, () => jobs[job](1000)).reduce((sum, time) => sum + time));

/** Nanoseconds to attach a module with one listener, and detach it. */
export function attaching() {
  const modules = createModules(10_000, (index) => `event ${index}`);
  const rail = new Rail();
  return warm(() => {
    const elapsed = timed(() => {
      for (const module of modules) rail.attach(module).detach(module.name);
    });
    expectListeners(rail, 0);
    return (elapsed * 1e6) / modules.length;
  });
}

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Megabytes that a bus with 1,000 modules holds, beyond the modules themselves. Attaching them fills its history. */
export function memory({ contender }) {
  const modules = createModules(1000, (index) => `event ${index}`);
  const weigh = () => {
    const before = heapUsed();
    const rail = new Rail(contender === 'Rail' ? {} : { history: 0 });
    for (const module of modules) rail.attach(module);
    const bytes = heapUsed() - before;
    expectListeners(rail, modules.length);
    return bytes / 1e6;
  };
  return warm(() => median(times(3, weigh)));
}
