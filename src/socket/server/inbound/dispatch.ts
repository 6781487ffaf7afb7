/** Emits one event or request of a client on the bus, and encodes its outcome. */
import { RailError, type EventContext, type Rail } from '../../../index.js';
import { emitAsyncWith, requestWith } from '../../../internal/emit-with-context.js';
import { decodeWithin } from '../../../codec/decode-limits.js';
import type { WorkMessage } from '../../protocol.js';
import { encodeOutgoing } from '../log/entries.js';
import type { ErrorRedactor } from './error-redaction.js';
import type { SocketServerSettings } from '../settings.js';
import { isRailError } from '../../../util/errors.js';

/** Upper bounds on the encoded bytes for each byte of decoded size, and on the length of an event id. */
const TEXT_PER_WEIGHT = 8;
const ID_LENGTH = 100;

/** Receives a request's reply as JSON, or an encoded failure. Both are `undefined` for an event that succeeded. */
export type Finish = (reply: string | undefined, failure?: string) => void;

export class InboundDispatcher {
  constructor(
    private readonly rail: Rail,
    private readonly settings: Pick<SocketServerSettings, 'name' | 'accepts' | 'publishes' | 'limits'>,
    private readonly redactor: ErrorRedactor,
  ) {}

  /** Returns the decoded size of the data. `finish` is called once, and never before this returns. */
  start([type, , event, json]: WorkMessage, context: EventContext, isMember: boolean, finish: Finish): number {
    const { rail, redactor, settings } = this;
    const { limits, name } = settings;
    const tally = { weight: 0 };
    let data: unknown;
    try {
      if (event.length > limits.nameLength) {
        throw new RailError('TOO_LARGE', `An event's name is over the limit of ${limits.nameLength} characters`);
      }
      if (!settings.accepts(event)) throw new RailError('NOT_ACCEPTED', `The server does not accept '${event}'`);
      if (!isMember) throw new RailError('FORBIDDEN', `'${event}' is in a channel that this client has not joined`);
      data = decodeWithin(json, limits.depth, limits.decodedBytes, tally);
      // An event that will be relayed must also fit an outgoing frame. Checking now lets the sender be told.
      const mayBeLarge = TEXT_PER_WEIGHT * (tally.weight + event.length + ID_LENGTH) > limits.frameBytes;
      if (type === 'emit' && mayBeLarge && settings.publishes(event)) encodeOutgoing(event, data, context.id!, limits);
    } catch (cause) {
      const failure = redactor.own(cause);
      queueMicrotask(() => finish(undefined, failure));
      return tally.weight;
    }

    if (type === 'emit') {
      emitAsyncWith(rail, event, data, context).then(
        () => finish(undefined),
        (cause) => finish(undefined, redactor.thrown(event, cause, !isRailError(cause))),
      );
    } else {
      requestWith(rail, event, data, { context, timeout: limits.workTime, module: name }).then(
        (reply) => this.answer(event, reply, finish),
        (cause) => finish(undefined, redactor.thrown(event, cause)),
      );
    }
    return tally.weight;
  }

  /** The failure for a reply that the server will not hold. */
  overflow(event: string): string {
    const why = `over ${this.settings.limits.replyBytes} bytes of replies wait for this client`;
    return this.redactor.own(new RailError('TOO_LARGE', `'${event}' ran, but its reply was dropped: ${why}`));
  }

  private answer(event: string, reply: unknown, finish: Finish): void {
    let json: string;
    try {
      json = encodeOutgoing(event, reply, '', this.settings.limits);
    } catch (cause) {
      return finish(undefined, this.redactor.own(cause));
    }
    finish(json);
  }
}
