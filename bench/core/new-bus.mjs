/** The cost of a short-lived bus: each iteration creates one, uses it briefly and drops it. */
import { Rail } from 'rail-bus';
import { checkListeners, listeners } from './listeners.mjs';

function copyTree(value) {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyTree);
  const copy = {};
  for (const key in value) if (Object.hasOwn(value, key)) copy[key] = copyTree(value[key]);
  return copy;
}

/** The least that a bus with modules, history and copies can do. It checks nothing and bounds nothing. */
class PlainBus {
  listeners = new Map();
  modules = new Map();
  history = [];

  on(event, callback, module = 'anonymous') {
    if (!this.listeners.has(event)) this.listeners.set(event, []);
    const entry = { callback, module };
    this.listeners.get(event).push(entry);
    return () =>
      this.listeners.set(
        event,
        this.listeners.get(event).filter((other) => other !== entry),
      );
  }

  emit(event, data) {
    this.history.push({ event, data, timestamp: Date.now() });
    for (const { callback } of this.listeners.get(event) ?? []) callback(copyTree(data));
  }

  attach(module) {
    this.modules.set(module.name, module);
    module.connect(this);
    this.emit('rail.module.attached', { moduleName: module.name });
  }

  detach(name) {
    for (const [event, entries] of this.listeners) {
      const kept = entries.filter(({ module }) => module !== name);
      if (kept.length) this.listeners.set(event, kept);
      else this.listeners.delete(event);
    }
    const wasAttached = this.modules.delete(name);
    this.emit('rail.module.detached', { moduleName: name });
    return wasAttached;
  }
}

const ITERATIONS = 20_000;
const data = { id: 1, name: 'customer' };
const module = { name: 'audit', connect: (bus) => void bus.on('saved', listeners[0], 'audit') };

/** Returns a function that runs a round and gives the nanoseconds for each bus. A `count` of 0 attaches a module. */
export function newBus({ contender, count }) {
  const Bus = contender === 'Rail' ? Rail : PlainBus;
  const useOnce = (bus) => {
    if (count) {
      for (let index = 0; index < count; index++) bus.on('saved', listeners[index]);
      bus.emit('saved', data);
    } else {
      bus.attach(module);
      if (!bus.detach(module.name)) throw new Error('The module was not attached.');
    }
  };
  const round = () => {
    const start = performance.now();
    for (let iteration = 0; iteration < ITERATIONS; iteration++) useOnce(new Bus());
    const elapsed = performance.now() - start;
    checkListeners(new Array(count).fill(ITERATIONS), [data]);
    return (elapsed * 1e6) / ITERATIONS;
  };
  for (let warmUp = 0; warmUp < 3; warmUp++) round();
  return round;
}
