/** Follows the bus's activities, and works out from their nesting who emitted each event and why. */
import type { Activity, Observer } from '../index.js';
import { isOwnEvent, type Call, type Entry, type Memory } from './event-store.js';
import type { Mask } from './mask.js';
import { messageOf, outline, shortName } from './value-preview.js';
import { link } from './metrics.js';

/** The emitter of an event that came from no listener, `connect` or adapter. */
const OUTSIDE = '(outside)';

const MAX_CALLS = 100;
const MAX_UNREPORTED = 100;

/** An activity whose synchronous part is running. */
interface Frame {
  entry: Entry;
  call?: Call;
  /** Of a call: milliseconds spent delivering the events that it emitted. */
  nested: number;
  /** Of an event: its latest call, which for a request is the responder's. */
  last?: Call;
}

// Node 14 has no global `performance`.
const now = (): number => (globalThis.performance ?? Date).now();

/** Follows real promises only. Calling `then` on a query builder would run its query a second time. */
function follow(outcome: any, settle: (outcome: unknown, failed?: boolean) => void): boolean {
  if (typeof outcome?.then !== 'function') return false;
  try {
    void Promise.prototype.then.call(outcome, settle, (cause) => settle(cause, true));
    return true;
  } catch {
    return false;
  }
}

export function createObserver(memory: Memory, mask: Mask): Observer {
  const stack: Frame[] = [];
  /** Failed calls, already counted, whose `rail.error` may be about to come. */
  const unreported: { entry: Entry; call: Call }[] = [];

  const totalsOf = (event: string, module: string) => [memory.tally.event(event).metrics, memory.tally.module(module)];

  /** Counts a `rail.error` that no failed call explains, such as a debounced listener's. Else returns its cause. */
  function noteReport(entry: Entry, data: any): Entry | undefined {
    const { module, event: name, error } = data ?? {};
    if (typeof module !== 'string' || typeof name !== 'string') return;
    const event = shortName(name);
    const message = messageOf(error, mask);
    for (let index = unreported.length; index--;) {
      const { entry: failed, call } = unreported[index]!;
      if (failed.event !== event || call.module !== module || call.error !== message) continue;
      unreported.splice(index, 1);
      return failed;
    }
    memory.tally.module(module).errors++;
    // It may also name a step, such as 'connect', and that is no event.
    const known = memory.tally.events.get(event);
    if (known) known.metrics.errors++;
    memory.fail(entry, message);
  }

  function startEvent({ meta, module, data, shared = [] }: Activity): ReturnType<Observer> {
    const start = now();
    const parent = stack[stack.length - 1];
    const { event: name, kind, params: _params, ...context } = meta;
    const event = shortName(name);
    const origin = typeof meta.origin === 'string' ? shortName(meta.origin) : undefined;
    const entry: Entry = {
      id: ++memory.total,
      event,
      kind,
      timestamp: Date.now(),
      emitter: module ?? origin ?? (isOwnEvent(event) ? 'rail' : (parent?.call?.module ?? OUTSIDE)),
      cause: parent?.entry,
      depth: 0,
      data: memory.limit ? outline(data, mask) : [],
      context: memory.limit && Object.keys(context).length ? outline(context, mask) : [],
      shared: memory.limit ? shared : [],
      calls: [],
      callCount: 0,
      time: 0,
    };
    if (event === 'rail.error') entry.cause = noteReport(entry, data) ?? entry.cause;
    if (entry.cause) entry.depth = entry.cause.depth + 1;

    const tally = memory.tally.event(event);
    tally.metrics.count++;
    link(tally.emitters, entry.emitter);
    memory.tally.module(entry.emitter).emitted++;
    memory.add(entry);

    const frame: Frame = { entry, nested: 0 };
    const height = stack.push(frame) - 1;
    return (outcome) => {
      stack.length = height;
      if (!entry.callCount && !isOwnEvent(event)) {
        entry.unheard = true;
        tally.metrics.unheard++;
        memory.unheard.set(tally.name, entry);
      }
      if (kind === 'request') follow(outcome, (cause, failed) => failed && noteRefusal(frame, cause));
      memory.changed();
      if (parent) parent.nested += now() - start;
    };
  }

  /** A request can fail with no call to blame, as when nothing answers it. */
  function noteRefusal({ entry, last }: Frame, cause: unknown): void {
    const message = messageOf(cause, mask);
    if (last?.error === message) return;
    memory.tally.event(entry.event).metrics.errors++;
    memory.fail(entry, message);
    memory.changed();
  }

  function startCall({ module = 'anonymous' }: Activity): ReturnType<Observer> {
    const parent = stack[stack.length - 1];
    // Attached in the middle of this delivery.
    if (!parent || parent.call) return;

    const { entry } = parent;
    const call: Call = (parent.last = { module });
    if (entry.callCount++ < MAX_CALLS) entry.calls.push(call);
    link(memory.tally.event(entry.event).hearers, module);
    const totals = totalsOf(entry.event, module);
    for (const total of totals) total.calls++;

    const frame: Frame = { entry, call, nested: 0 };
    const height = stack.push(frame) - 1;
    const start = now();
    const settle = (outcome: unknown, failed?: boolean): void => {
      const time = (call.time = Math.max(0, now() - start - frame.nested));
      entry.time += time;
      for (const total of totals) {
        total.time += time;
        total.maxTime = Math.max(total.maxTime, time);
        if (failed) total.errors++;
      }
      if (failed) {
        memory.fail(entry, (call.error = messageOf(outcome, mask)));
        if (unreported.push({ entry, call }) > MAX_UNREPORTED) unreported.shift();
      }
      memory.changed();
    };
    return (outcome, threw) => {
      stack.length = height;
      if (threw || !follow(outcome, settle)) settle(outcome, threw);
    };
  }

  return (activity) => (activity.type === 'event' ? startEvent(activity) : startCall(activity));
}
