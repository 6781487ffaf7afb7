/** Puts one event or request of a client on the bus, and words its outcome. */
import { RailError, type EventContext, type Rail } from '../../../index.js';
import { emitAsyncWith, requestWith } from '../../../internal/emit-with-context.js';
import { decodeWithin } from '../../../codec/decode-limits.js';
import type { Work } from '../../protocol.js';
import { encodeOutgoing } from '../log/entries.js';
import type { Exposure } from './error-redaction.js';
import type { Settings } from '../settings.js';
import { isRailError } from '../../../util/errors.js';

/** The most bytes of a frame that data takes for each byte that it weighs, and more than an id has. */
const TEXT_PER_WEIGHT = 8;
const ID_LENGTH = 100;

/** A request's reply as JSON, or a failure, or neither for an event that went well. */
export type Finish = (reply: string | undefined, failure?: string) => void;

export class Dispatcher {
  constructor(
    private readonly rail: Rail,
    private readonly settings: Pick<Settings, 'name' | 'accepts' | 'publishes' | 'limits'>,
    private readonly exposure: Exposure,
  ) {}

  /** Returns what the data weighs. `finish` is called once, and never before this returns. */
  start([type, , event, json]: Work, context: EventContext, isMember: boolean, finish: Finish): number {
    const { rail, exposure, settings } = this;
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
      // What is to go on to other clients must fit their frames too, or its sender would never know that it had not.
      const mayBeLarge = TEXT_PER_WEIGHT * (tally.weight + event.length + ID_LENGTH) > limits.frameBytes;
      if (type === 'emit' && mayBeLarge && settings.publishes(event)) encodeOutgoing(event, data, context.id!, limits);
    } catch (cause) {
      const failure = exposure.own(cause);
      queueMicrotask(() => finish(undefined, failure));
      return tally.weight;
    }

    if (type === 'emit') {
      emitAsyncWith(rail, event, data, context).then(
        () => finish(undefined),
        (cause) => finish(undefined, exposure.thrown(event, cause, !isRailError(cause))),
      );
    } else {
      requestWith(rail, event, data, { context, timeout: limits.workTime, module: name }).then(
        (reply) => this.answer(event, reply, finish),
        (cause) => finish(undefined, exposure.thrown(event, cause)),
      );
    }
    return tally.weight;
  }

  /** The failure for a reply that the server will not hold. */
  overflow(event: string): string {
    const why = `over ${this.settings.limits.replyBytes} bytes of replies wait for this client`;
    return this.exposure.own(new RailError('TOO_LARGE', `'${event}' ran, but its reply was dropped: ${why}`));
  }

  private answer(event: string, reply: unknown, finish: Finish): void {
    let json: string;
    try {
      json = encodeOutgoing(event, reply, '', this.settings.limits);
    } catch (cause) {
      return finish(undefined, this.exposure.own(cause));
    }
    finish(json);
  }
}
