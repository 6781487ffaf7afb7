/** Takes the bus's events to the stream. */
import { RailError, type Meta, type Middleware, type Rail } from '../../index.js';
import { encode } from '../../codec/codec.js';
import { eventFilter, listenToEvents } from '../../delivery/event-filter.js';
import { DeliverySink } from '../../delivery/sink.js';
import { eventIds } from '../../delivery/event-ids.js';
import { WriteQueue } from '../../delivery/write-queue.js';
import { writeBody } from '../stream/format.js';
import type { BridgeSettings } from '../options.js';
import { gapIdentityOf, identityOf, type Outgoing, type Stream } from '../stream/stream.js';
import { CHECKPOINT_STORE } from '../../internal/symbols.js';

type Queued = Outgoing & { event: string };

export interface Sender {
  outlet: DeliverySink<Queued>;
  /** Goes on sending, though the bridge is detached, until `work` ends: a job that is acknowledged may have emitted. */
  sendDuring(work: Promise<void> | void): Promise<void>;
}

/** Subscribes to `send`. What it hears waits until the outlet is opened. */
export function createSender(rail: Rail, stream: Stream, settings: BridgeSettings): Sender {
  const { name, group, eventBytes } = settings;
  const queue = new WriteQueue<Queued, unknown>(
    {
      name: 'Redis',
      append: (batch) => stream.append(batch, (queued) => queued),
      weightOf: ({ identity, body }) => identity.length + body.length + 100,
    },
    settings.pendingBytes,
    (cause) => rail.reportError(name, 'write', cause),
  );
  const outlet = new DeliverySink<Queued>(rail, {
    name,
    queue,
    patterns: settings.send,
    shared: { [CHECKPOINT_STORE]: stream },
    isRelay: true,
    convert({ id, event }, gap) {
      const body = writeBody({ event, id }, JSON.stringify({ ...gap, send: settings.send }));
      return { event, identity: gapIdentityOf(id, gap), body };
    },
  });
  const isLocal = ({ kind, redisStream }: Meta): boolean => kind !== 'request' && redisStream === undefined;

  function queuedOf(value: unknown, meta: Meta, id: string): Queued {
    const { event } = meta;
    const data = encode(value, undefined, true, eventBytes);
    if (3 * data.length > eventBytes && Buffer.byteLength(data) > eventBytes) {
      const message = `The data of '${event}' is over the limit of ${eventBytes} bytes`;
      throw new RailError('TOO_LARGE', message, { path: 'data' });
    }
    return {
      event,
      identity: meta.id === undefined ? '' : identityOf(event, id),
      body: writeBody({ event, id }, data),
    };
  }

  function send(value: unknown, meta: Meta, idOf: (meta: Meta) => string): Promise<void> | undefined {
    const stored = outlet.send(meta.event, value, meta, () => queuedOf(value, meta, idOf(meta)));
    return meta.kind === 'emitAsync' ? stored : undefined;
  }

  const idOf = eventIds(rail, stream.writer);
  listenToEvents(rail, settings.send, (data, meta) => (isLocal(meta) ? send(data, meta, idOf) : undefined));

  const sends = eventFilter(settings.send);
  let count = 0;
  const ownId = ({ id }: Meta): string => `${id ?? `${stream.writer}.${++count}`}`;
  /** A worker's own event goes to the stream alone, or its listeners here would do the work a second time. */
  const divert =
    (takes: (meta: Meta) => boolean): Middleware =>
    ({ event, data, meta }, next) =>
      takes(meta) && settings.receives(event) ? send(data, meta, ownId) : next();
  const isOutgoing = (meta: Meta): boolean => isLocal(meta) && sends(meta.event);
  if (group && settings.send.length) rail.use(divert(isOutgoing));

  async function sendDuring(work: Promise<void> | void): Promise<void> {
    if (!work || !settings.send.length) return work;
    // A bridge that has taken this one's name does the sending.
    const takes = (meta: Meta): boolean => isOutgoing(meta) && !rail.getModules().includes(name);
    const lateId = eventIds(rail, stream.writer);
    const options = { module: `${name} (closing)` };
    const ends = [
      rail.on('*', (data, meta) => (takes(meta) ? send(data, meta, lateId) : undefined), {
        ...options,
        priority: Infinity,
      }),
      rail.use(divert(takes), options),
    ];
    await work;
    ends.forEach((end) => end());
  }
  return { outlet, sendDuring };
}
