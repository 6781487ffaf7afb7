import PlatformSocket from 'isomorphic-ws';
import { MAX_DEPTH } from '../../shared/codec.js';
import { checkKeys, checkOption, numbersOf } from '../../shared/options.js';
import { forward, listed, patternsOf } from '../../shared/crossing.js';
import { createLink, type Link } from './link.js';
import type { ClientLimits, SocketClient, SocketClientOptions } from './types.js';

const LIMITS: ClientLimits = {
  queueEvents: 250_000,
  queueBytes: 2 ** 25,
  depth: MAX_DEPTH,
  connectTime: 20_000,
  // Under the 5000 ms of `request`, whose TIMEOUT would not say that nothing was sent.
  requestWait: 4000,
};

/**
 * A module that joins this bus to a `socketServer`. It reconnects by itself, and each event crosses once and in order.
 * `rail.ready()` waits for the first attempt to connect, whether or not that succeeds.
 */
export function socketClient(options: SocketClientOptions): SocketClient {
  checkOption(/^wss?:\/\/[^#]+$/.test(`${options?.url}`), 'url', 'a ws:// or wss:// address');
  checkKeys(options, ['url', 'auth', 'send', 'receive', 'reconnect', 'limits', 'WebSocket', 'name']);
  const { url, auth, reconnect = true, name = 'socket', WebSocket: Socket = PlatformSocket } = options;
  checkOption(typeof Socket === 'function', 'WebSocket', 'a class');
  const sends = patternsOf(options.send, 'send');
  const receives = listed(patternsOf(options.receive, 'receive'));
  const limits = numbersOf(LIMITS, options.limits, 'limits');
  const delays =
    reconnect !== false &&
    numbersOf({ minDelay: 250, maxDelay: 10_000 }, reconnect === true ? {} : reconnect, 'reconnect');
  let link: Link | undefined;

  return {
    name,
    get state() {
      return link?.state ?? 'closed';
    },
    connect(rail) {
      link = createLink(rail, name, () => new Socket(`${url}`), auth, receives, delays, limits);
      forward(rail, sends, name, link.send);
      return link.tried;
    },
    disconnect: () => link?.stop(),
  };
}
