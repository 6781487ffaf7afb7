/**
 * The client's side of the protocol, across successive connections. It has no socket: messages come in through `take`,
 * and frames leave through `host.write`.
 */
import { RailError } from '../../index.js';
import { decode, encode } from '../../codec/codec.js';
import { decodeFailure } from '../error-encoding.js';
import * as wire from '../protocol.js';
import { createChannels } from './channels.js';
import { createSendQueue } from './send-queue.js';
import type { ClientLimits } from './types.js';

export interface SessionHost {
  write(frame: string): void;
  /** Asks the host to call `flush` soon. */
  scheduleFlush(): void;
  opened(resumed: boolean): void;
  /** Whether an event matches the client's `receive` option. */
  receives(event: string): boolean;
  deliver(event: string, data: unknown, id: string): void;
  announce(what: 'gap' | 'evicted', data: object): void;
  /** The server wants fresh credentials. */
  renew(): void;
  extension(name: string, body: unknown): void;
  report(event: string, cause: unknown): void;
}

export type ClientSession = ReturnType<typeof createSession>;

export function createSession(host: SessionHost, limits: ClientLimits) {
  const sendQueue = createSendQueue(limits, host.report, (number) => {
    if (isOpen && isCurrent()) post(`["cancel",${number}]`);
  });
  const channels = createChannels(host.scheduleFlush, (channel) => host.announce('evicted', { channel }));
  /** The server's latest `welcome` message. Its position is updated as events arrive. */
  let lastWelcome: wire.Welcome | undefined;
  let isOpen = false;
  let isRejoining = false;
  let frame: string[] = [];
  let frameSize = 0;

  const supportsChannels = (): boolean => lastWelcome!.revision! >= wire.CHANNELS_REVISION;
  const isCurrent = (): boolean => lastWelcome!.revision! >= wire.DRAINING_REVISION;

  function endFrame(): void {
    const messages = frame;
    frame = [];
    frameSize = 0;
    if (messages.length) host.write(`[${messages}]`);
  }

  function add(message: string, size = wire.bytesOf(message) + 2): void {
    const { frameBytes } = lastWelcome!;
    if (size > frameBytes)
      throw new RailError('TOO_LARGE', `A message is over the server's limit of ${frameBytes} bytes`);
    if (frameSize + size > Math.min(frameBytes, wire.FRAME_TARGET)) endFrame();
    frame.push(message);
    frameSize += size;
  }

  /** Adds a message that is not resent on a later connection. Throws if it is too large. */
  function post(message: string): void {
    add(message);
    host.scheduleFlush();
  }

  const addControl = (message: wire.ControlMessage): void => add(JSON.stringify(message));

  function welcome(given: wire.Welcome): void {
    // A new session cannot tell a resent event from a new one.
    if (given.session !== lastWelcome?.session) sendQueue.forget('the session has ended', true);
    sendQueue.forget('the connection was lost', false, given.awaiting);
    sendQueue.rewind();
    lastWelcome = given;
    isOpen = true;
    if (supportsChannels()) {
      channels.rejoin(addControl);
      if (isRejoining) addControl(['rejoined']);
    }
    host.scheduleFlush();
    host.opened(given.resumed);
  }

  function event(id: string, name: string, data: unknown): void {
    try {
      if (channels.covers(name) || host.receives(name)) host.deliver(name, decode(data, lastWelcome!.depth), id);
    } catch (cause) {
      host.report(name, cause);
    }
  }

  function gap(reason: string, epoch: string, offset: string): void {
    Object.assign(lastWelcome!, { epoch, offset });
    // The first revision keeps replies in the log, so they may be among what is lost.
    if (!supportsChannels()) sendQueue.forget(reason);
    host.announce('gap', { reason });
  }

  const reply = (number: number, data: unknown): void =>
    sendQueue.settle(number, () => decode(data, lastWelcome!.depth));

  const fail = (number: number, failure: unknown): void =>
    sendQueue.settle(number, () => {
      throw decodeFailure(failure);
    });

  function acknowledge(number: number): void {
    sendQueue.acknowledge(number);
    host.scheduleFlush();
  }

  return {
    sendQueue,
    channels,
    lastWelcome: (): wire.Welcome | undefined => lastWelcome,
    supportsChannels,
    isCurrent,
    post,

    hello(credentials: unknown, receive: string[] | undefined): string {
      const { session, epoch, offset, server } = lastWelcome ?? {};
      const rejoin = (isRejoining = channels.hasMembers()) || undefined;
      const hello: wire.Hello = {
        version: wire.VERSION,
        revision: wire.REVISION,
        session,
        epoch,
        offset,
        server,
        receive,
        rejoin,
      };
      return `[["hello",${JSON.stringify(hello).slice(0, -1)},"auth":${encode(credentials)}}]]`;
    },

    /** Handles one message from the server. Throws if it is malformed. */
    take(message: wire.SocketServerMessage): void {
      switch (message[0]) {
        case 'event':
          return event(message[1], message[2], message[3]);
        case 'at':
          return void (lastWelcome!.offset = message[1]);
        case 'ack':
          return acknowledge(message[1]);
        case 'reply':
          return reply(message[1], message[2]);
        case 'fail':
          return fail(message[1], message[2]);
        case 'ping':
          return host.write(`[["pong",${message[1]}]]`);
        case 'gap':
          return gap(message[1], message[2], message[3]);
        case 'welcome':
          return welcome(message[1]);
        case 'joined':
          return channels.granted(message[1]);
        case 'left':
          return channels.denied(message[1], decodeFailure(message[2]));
        case 'closing':
          isOpen = false;
          sendQueue.markUnstarted(message[1]);
          return host.scheduleFlush();
        case 'renew':
          return host.renew();
        case 'x':
          return host.extension(message[1], message[2]);
      }
    },

    /** Queues an event, or a request, for which it returns the promise of the reply. */
    send(name: string, data: unknown, isRequest: boolean): Promise<unknown> | void {
      host.scheduleFlush();
      const answer = sendQueue.add(name, data, isRequest);
      channels.noteSent(name, sendQueue.last());
      return answer;
    },

    flush(): void {
      if (isOpen && !supportsChannels()) channels.fail('UNSUPPORTED', 'the server is too old to have channels', true);
      if (isOpen) channels.flush(addControl, sendQueue.has);
      if (isOpen) sendQueue.flush(lastWelcome!, add);
      endFrame();
      sendQueue.timeRequests();
    },

    /**
     * Forgets the session's token, because the application revoked the session and the server would refuse it again.
     */
    forgetToken: (): unknown => lastWelcome && (lastWelcome.session = ''),

    /** The connection has ended. It sends nothing from here until the next welcome. */
    suspend(): void {
      isOpen = false;
      frame = [];
      frameSize = 0;
    },
  };
}
