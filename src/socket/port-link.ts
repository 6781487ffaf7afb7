/** Joins two buses over a Worker or a MessagePort, or any number over a BroadcastChannel. */
import { RailError, type Meta, type Rail, type RailModule } from '../index.js';
import { emitWith, requestWith } from '../internal/emit-with-context.js';
import { decode, encode } from '../codec/codec.js';
import { checkKeys, checkOption, numbersOf } from '../util/option-checks.js';
import { forwardEvents, eventFilter, checkPatterns, type Patterns } from '../delivery/event-filter.js';
import { overlaps } from '../delivery/pattern-overlap.js';
import { onUpstreamGap } from '../delivery/upstream-gaps.js';
import { decodeFailure, encodeFailure } from './error-encoding.js';
import { VERSION } from './protocol.js';
import { onAbandon } from '../internal/core-hooks.js';

/** A Worker, a worker's own `self` or `parentPort`, a MessagePort or a BroadcastChannel. */
export interface Port {
  postMessage(message: any): void;
}

export interface PortLinkOptions {
  port: Port;
  /** The events to send to the other side. Matching requests are sent too, unless they have a local responder. */
  send?: Patterns;
  /** The events and requests to accept from the other side. */
  receive?: Patterns;
  limits?: {
    /** Events and requests held until the other side attaches. One more fails with `OVERFLOW`. Default 10,000. */
    queueEvents?: number;
    /** Milliseconds after which a request is given up, whatever its own timeout. Default 60,000. */
    workTime?: number;
  };
  /** The module's name, and `meta.origin` of what it receives. Default `'port'`. */
  name?: string;
}

const GAP = 'rail.socket.gap';

/** Returns the function that unsubscribes. Node's Worker is an emitter; every other port is an event target. */
function subscribe(port: any, handleMessage: (message: unknown) => void): () => void {
  if (!port.addEventListener) {
    port.on('message', handleMessage);
    return () => port.off('message', handleMessage);
  }
  const listener = ({ data }: MessageEvent): void => handleMessage(data);
  port.addEventListener('message', listener);
  port.start?.();
  return () => port.removeEventListener('message', listener);
}

/**
 * Creates a module that connects this bus to the one at the other end of `port`. Detaching it leaves the port open.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { portLink } from 'rail-bus/socket';
 *
 * const worker = new Worker('worker.js', { type: 'module' });
 * const rail = new Rail().attach(portLink({ port: worker, send: ['image.resize'] }));
 * const thumbnail = await rail.request('image.resize', { url: 'cat.png', width: 64 });
 * ```
 */
export function portLink(options: PortLinkOptions): RailModule {
  const port: any = options?.port;
  checkOption(port?.postMessage && (port.addEventListener || port.on), 'port', 'a Worker, port or BroadcastChannel');
  checkKeys(options, ['port', 'send', 'receive', 'limits', 'name']);
  const { name = 'port' } = options;
  const sends = checkPatterns(options.send, 'send');
  const receive = checkPatterns(options.receive, 'receive');
  const receives = eventFilter(receive);
  const { queueEvents, workTime } = numbersOf({ queueEvents: 10_000, workTime: 60_000 }, options.limits, 'limits');
  const isBroadcast = typeof BroadcastChannel === 'function' && port instanceof BroadcastChannel;
  let stop: (() => void) | undefined;

  function connect(rail: Rail): void {
    // On a BroadcastChannel every side sees every reply, so request ids must differ between them.
    const prefix = Math.random().toString(36).slice(2);
    const requests = new Map<string, (read: () => unknown) => void>();
    /** Messages are held until the other side says hello, because a worker that is still loading would lose them. */
    let held: Map<string, [event: string, message: unknown[]]> | undefined = isBroadcast ? undefined : new Map();
    let count = 0;
    let attached = true;

    const post = (...message: unknown[]): void => port.postMessage({ rail: VERSION, message });
    const giveUp = (id: string, why: string): void => {
      const code = held?.delete(id) ? 'NOT_SENT' : 'OUTCOME_UNKNOWN';
      requests.get(id)?.(() => {
        throw new RailError(code, `A request through '${name}' got no reply: ${why}`);
      });
    };

    function send(data: unknown, { event, kind, id: eventId }: Meta): unknown {
      const id = `${prefix}.${++count}`;
      const message = kind === 'request' ? ['ask', id, event, encode(data)] : ['event', eventId, event, encode(data)];
      if (!held) post(...message);
      else if (held.size - +held.has(GAP) < queueEvents) held.set(id, [event, message]);
      else throw new RailError('OVERFLOW', `'${event}' was not sent: nothing is attached behind '${name}'`);
      if (kind !== 'request') return;

      const timer = setTimeout(giveUp, workTime, id, 'it took too long');
      const reply = new Promise<() => unknown>((resolve) => requests.set(id, resolve)).then((read) => {
        clearTimeout(timer);
        requests.delete(id);
        return read();
      });
      return onAbandon(reply, () => giveUp(id, 'its caller gave up'));
    }

    /** `lost` names the events that the other side may have missed. */
    function sendGap(reason: string, lost = sends): void {
      if (!held) return post('gap', reason, lost);
      // Only one gap is kept. It is queued after the latest loss, and covers the earlier ones too.
      held.delete(GAP);
      held.set(GAP, [GAP, ['gap', reason, sends]]);
    }

    function sendOrReportGap(data: unknown, meta: Meta): unknown {
      try {
        return send(data, meta);
      } catch (cause) {
        if (meta.kind !== 'request') sendGap('An event could not be sent', [meta.event]);
        throw cause;
      }
    }

    async function answer(id: string, event: string, text: string): Promise<void> {
      try {
        if (!receives(event)) throw new RailError('NO_RESPONDER', `The other side does not receive '${event}'`);
        const settings = { timeout: workTime, module: name, context: { origin: name } };
        const reply = encode(await requestWith(rail, event, decode(JSON.parse(text)), settings));
        if (attached) post('reply', id, reply);
      } catch (cause) {
        // Another tab may have the responder.
        const isForOthers = isBroadcast && (cause as RailError)?.code === 'NO_RESPONDER';
        if (attached && !isForOthers) post('fail', id, encodeFailure(cause));
      }
    }

    function handleMessage([type, id, first, second]: [string, string, any, string]): void {
      if (type === 'event' && receives(first)) emitWith(rail, first, decode(JSON.parse(second)), { origin: name, id });
      else if (type === 'gap' && overlaps(first, receive)) emitWith(rail, GAP, { reason: id }, { origin: name });
      else if (type === 'ask') answer(id, first, second).catch((cause) => rail.reportError(name, first, cause));
      else if (type === 'reply') requests.get(id)?.(() => decode(JSON.parse(first)));
      else if (type === 'fail') {
        requests.get(id)?.(() => {
          throw decodeFailure(JSON.parse(first));
        });
      } else if (type === 'hello' || type === 'welcome') {
        if (type === 'hello') post('welcome');
        held?.forEach(([, message]) => post(...message));
        held = undefined;
      } else if (type === 'bye') {
        for (const pending of requests.keys()) if (!held?.has(pending)) giveUp(pending, 'the other side detached');
        held ??= new Map();
      }
    }

    const unsubscribe = subscribe(port, (envelope: any) => {
      // The application may use the port for its own messages too.
      if (typeof envelope?.rail !== 'number' || !Array.isArray(envelope.message)) return;
      try {
        if (envelope.rail === VERSION) handleMessage(envelope.message);
        else throw new RailError('UNSUPPORTED_VERSION', `The other side speaks version ${envelope.rail}`);
      } catch (cause) {
        rail.reportError(name, envelope.message[0] === 'event' ? `${envelope.message[2]}` : 'message', cause);
      }
    });
    forwardEvents(rail, sends, name, sendOrReportGap);
    if (sends.length) onUpstreamGap(rail, (reason, { origin }) => (origin === name ? undefined : sendGap(reason)));
    if (!isBroadcast) post('hello');

    stop = () => {
      attached = false;
      unsubscribe();
      for (const id of requests.keys()) giveUp(id, 'it was detached');
      held?.delete(GAP);
      held?.forEach(([event]) =>
        rail.reportError(name, event, new RailError('NOT_SENT', `'${event}' was not sent: '${name}' was detached`)),
      );
      if (!isBroadcast) post('bye');
    };
  }

  return { name, connect, disconnect: () => stop?.() };
}
