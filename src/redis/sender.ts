/** Takes the bus's events to the stream. */
import { RailError, type Meta, type Rail } from '../index.js';
import { encode } from '../shared/codec.js';
import { listed, listen } from '../shared/crossing.js';
import { eventIds } from '../shared/ids.js';
import { Journal } from '../shared/journal.js';
import { writeBody } from './format.js';
import type { BridgeSettings } from './options.js';
import { identityOf, type Outgoing, type Stream } from './stream.js';

type Queued = Outgoing & { event: string };

export type Sender = Journal<Queued, unknown>;

/** Subscribes to `send`. What it hears waits until the journal is started. */
export function createSender(rail: Rail, stream: Stream, settings: BridgeSettings): Sender {
  const { name, group, eventBytes } = settings;
  const journal: Sender = new Journal(
    {
      name: 'Redis',
      append: (batch) => stream.append(batch, (queued) => queued),
      weightOf: ({ identity, body }) => identity.length + body.length + 100,
    },
    settings.pendingBytes,
    (cause) => rail.reportError(name, 'write', cause),
  );
  const isLocal = ({ kind, redisStream }: Meta): boolean => kind !== 'request' && redisStream === undefined;

  function send(value: unknown, meta: Meta, idOf: (meta: Meta) => string): Promise<void> | undefined {
    const { event } = meta;
    const data = encode(value);
    if (3 * data.length > eventBytes && Buffer.byteLength(data) > eventBytes) {
      const message = `The data of '${event}' is over the limit of ${eventBytes} bytes`;
      throw new RailError('TOO_LARGE', message, { path: 'data' });
    }
    const id = idOf(meta);
    const body = writeBody({ event, id }, data);
    const stored = journal.add({ event, identity: meta.id === undefined ? '' : identityOf(event, id), body });
    return meta.kind === 'emitAsync' ? stored : undefined;
  }

  const idOf = eventIds(rail, stream.writer);
  listen(rail, settings.send, (data, meta) => (isLocal(meta) ? send(data, meta, idOf) : undefined));

  // A worker's own event goes to the stream alone, or its listeners here would do the work a second time.
  if (group && settings.send.length) {
    const sends = listed(settings.send);
    let count = 0;
    const ownId = ({ id }: Meta): string => `${id ?? `${stream.writer}.${++count}`}`;
    rail.use(({ event, data, meta }, next) =>
      isLocal(meta) && sends(event) && settings.receives(event) ? send(data, meta, ownId) : next(),
    );
  }
  return journal;
}
