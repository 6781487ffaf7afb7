/** Observes emits and listener calls, and uses their nesting to work out which module and event caused each event. */
import type { Activity, Observer } from '../index.js';
import { now } from '../util/time.js';
import { isOwnEvent, type RecordedCall, type RecordedEvent, type InspectorStore } from './event-store.js';
import type { Mask } from './mask.js';
import { messageOf, previewValue, shortName } from './value-preview.js';
import { addModule } from './metrics.js';

/** The emitter of an event that came from no listener, `connect` or adapter. */
const OUTSIDE = '(outside)';

const MAX_CALLS = 100;
const MAX_UNREPORTED = 100;

/** An activity whose synchronous part is running. */
interface Frame {
  entry: RecordedEvent;
  call?: RecordedCall;
  /** For a call: the milliseconds spent delivering the events that it emitted. */
  nested: number;
  /** For an event: its latest call. For a request, that is the responder's call. */
  last?: RecordedCall;
}

/** Observes real promises only, because calling `then` on a query builder would run its query a second time. */
function follow(outcome: any, settle: (outcome: unknown, failed?: boolean) => void): boolean {
  if (typeof outcome?.then !== 'function') return false;
  try {
    void Promise.prototype.then.call(outcome, settle, (cause) => settle(cause, true));
    return true;
  } catch {
    return false;
  }
}

export function createObserver(store: InspectorStore, mask: Mask): Observer {
  const stack: Frame[] = [];
  /** Failed calls that are already counted, so that their `rail.error` is not counted again. */
  const unreported: { entry: RecordedEvent; call: RecordedCall }[] = [];

  const totalsOf = (event: string, module: string) => [
    store.counter.event(event).metrics,
    store.counter.module(module),
  ];

  /**
   * Returns the event whose failed call caused this `rail.error`. If there is none, as for a debounced listener, it
   * counts the error.
   */
  function noteReport(entry: RecordedEvent, data: any): RecordedEvent | undefined {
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
    store.counter.module(module).errors++;
    // The name may be that of a step, such as 'connect', rather than of an event.
    const known = store.counter.events.get(event);
    if (known) known.metrics.errors++;
    store.fail(entry, message);
  }

  function startEvent({ meta, module, data, shared = [] }: Activity): ReturnType<Observer> {
    const start = now();
    const parent = stack[stack.length - 1];
    const { event: name, kind, params: _params, ...context } = meta;
    const event = shortName(name);
    const origin = typeof meta.origin === 'string' ? shortName(meta.origin) : undefined;
    const entry: RecordedEvent = {
      id: ++store.total,
      event,
      kind,
      timestamp: Date.now(),
      emitter: module ?? origin ?? (isOwnEvent(event) ? 'rail' : (parent?.call?.module ?? OUTSIDE)),
      cause: parent?.entry,
      depth: 0,
      data: store.limit ? previewValue(data, mask) : [],
      context: store.limit && Object.keys(context).length ? previewValue(context, mask) : [],
      shared: store.limit ? shared : [],
      calls: [],
      callCount: 0,
      time: 0,
    };
    if (event === 'rail.error') entry.cause = noteReport(entry, data) ?? entry.cause;
    if (entry.cause) entry.depth = entry.cause.depth + 1;

    const counter = store.counter.event(event);
    counter.metrics.count++;
    addModule(counter.emitters, entry.emitter);
    store.counter.module(entry.emitter).emitted++;
    store.add(entry);

    const frame: Frame = { entry, nested: 0 };
    const height = stack.push(frame) - 1;
    return (outcome) => {
      stack.length = height;
      if (!entry.callCount && !isOwnEvent(event)) {
        entry.unheard = true;
        counter.metrics.unheard++;
        store.unheard.set(counter.name, entry);
      }
      if (kind === 'request') follow(outcome, (cause, failed) => failed && noteRefusal(frame, cause));
      store.changed();
      if (parent) parent.nested += now() - start;
    };
  }

  /** A request can fail without a failed call, for example when it has no responder. */
  function noteRefusal({ entry, last }: Frame, cause: unknown): void {
    const message = messageOf(cause, mask);
    if (last?.error === message) return;
    store.counter.event(entry.event).metrics.errors++;
    store.fail(entry, message);
    store.changed();
  }

  function startCall({ module = 'anonymous' }: Activity): ReturnType<Observer> {
    const parent = stack[stack.length - 1];
    // The inspector was attached in the middle of this delivery.
    if (!parent || parent.call) return;

    const { entry } = parent;
    const call: RecordedCall = (parent.last = { module });
    if (entry.callCount++ < MAX_CALLS) entry.calls.push(call);
    addModule(store.counter.event(entry.event).receivers, module);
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
        store.fail(entry, (call.error = messageOf(outcome, mask)));
        if (unreported.push({ entry, call }) > MAX_UNREPORTED) unreported.shift();
      }
      store.changed();
    };
    return (outcome, threw) => {
      stack.length = height;
      if (threw || !follow(outcome, settle)) settle(outcome, threw);
    };
  }

  return (activity) => (activity.type === 'event' ? startEvent(activity) : startCall(activity));
}
