/** Emits one event or request of a client on the bus, and encodes its outcome. */
import { RailError, type EventContext, type Rail } from '../../../index.js';
import { emitAsyncWith, requestWith } from '../../../internal/emit-with-context.js';
import type { WatchedRequestOptions } from '../../../internal/core-hooks.js';
import { ON_DISPATCH } from '../../../internal/symbols.js';
import { otherSpellingOf } from '../../../net/server/name-spelling.js';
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
type Finish = (reply: string | undefined, failure?: string, isOverdue?: boolean) => void;

/** What the dispatcher records about a message that it has started. */
export interface DispatchedWork {
  /** The decoded size of the data. */
  weight: number;
  /** Settles when the listeners or the responder have finished, even after a timeout. */
  outcome: Promise<unknown> | undefined;
  /** Tells the responder that nobody waits for the reply. */
  abandon: (() => void) | undefined;
}

export class InboundDispatcher {
  constructor(
    private readonly rail: Rail,
    private readonly settings: Pick<SocketServerSettings, 'accepts' | 'publishes' | 'limits'>,
    private readonly redactor: ErrorRedactor,
  ) {}

  /** Fills in `work`. `finish` is called at most once, and never before this returns. */
  start(message: WorkMessage, context: EventContext, isMember: boolean, work: DispatchedWork, finish: Finish): void {
    const [type, , event, json] = message;
    const { rail, redactor, settings } = this;
    const { limits } = settings;
    let data: unknown;
    try {
      if (event.length > limits.nameLength) {
        throw new RailError('TOO_LARGE', `An event's name is over the limit of ${limits.nameLength} characters`);
      }
      if (!settings.accepts(event)) throw new RailError('NOT_ACCEPTED', `The server does not accept '${event}'`);
      const spelling = otherSpellingOf(rail, event);
      if (spelling !== undefined) {
        throw new RailError(
          'NOT_ACCEPTED',
          `The server does not accept '${event}': use '.' and ':' as in '${spelling}'`,
        );
      }
      if (!isMember) throw new RailError('FORBIDDEN', `'${event}' is in a channel that this client has not joined`);
      data = decodeWithin(json, limits.depth, limits.decodedBytes, work);
      // An event that will be relayed must also fit an outgoing frame. Checking now lets the sender be told.
      const mayBeLarge = TEXT_PER_WEIGHT * (work.weight + event.length + ID_LENGTH) > limits.frameBytes;
      if (type === 'emit' && mayBeLarge && settings.publishes(event)) encodeOutgoing(event, data, context.id!, limits);
    } catch (cause) {
      const failure = redactor.own(cause);
      return queueMicrotask(() => finish(undefined, failure));
    }

    if (type === 'emit') {
      work.outcome = emitAsyncWith(rail, event, data, context);
      work.outcome.then(
        () => finish(undefined),
        (cause) => finish(undefined, redactor.thrown(event, cause, !isRailError(cause))),
      );
      return;
    }
    // The request does not belong to the server's module, because detaching that would reject it while it runs.
    const options: WatchedRequestOptions & { context: EventContext; timeout: number } = {
      context,
      timeout: limits.workTime,
      [ON_DISPATCH](outcome, abandon) {
        work.outcome = outcome;
        work.abandon = abandon;
      },
    };
    requestWith(rail, event, data, options).then(
      (reply) => this.answer(event, reply, finish),
      (cause) => finish(undefined, redactor.thrown(event, cause), cause?.code === 'TIMEOUT'),
    );
  }

  /** The failure for a reply that the server will not hold. */
  overflow(event: string): string {
    const { replyBytes, userBufferBytes, totalBufferBytes } = this.settings.limits;
    const message =
      `'${event}' ran, but its reply was dropped because too many replies are unread. The limit is ${replyBytes} ` +
      `bytes for a connection, ${userBufferBytes / 2} for a user and ${totalBufferBytes / 2} for the server`;
    return this.redactor.own(new RailError('TOO_LARGE', message));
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
