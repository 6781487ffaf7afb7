import { RailError } from '../../index.js';
import { MAX_DEPTH } from '../../codec/codec.js';
import { checkKeys, checkOption, numbersOf } from '../../util/option-checks.js';
import { forwardEvents, eventFilter, checkPatterns, type Patterns } from '../../delivery/event-filter.js';
import { platformWebSocket } from '../../net/client/websocket-class.js';
import type { ClientExtension, ExtensibleClient } from '../../internal/socket-extension.js';
import { createLink, type Link } from './reconnection.js';
import type { ClientLimits, SocketClient, SocketClientOptions } from './types.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';

const LIMITS: ClientLimits = {
  queueEvents: 250_000,
  queueBytes: 2 ** 25,
  depth: MAX_DEPTH,
  connectTime: 20_000,
  // Under the 5000 ms of `request`, whose TIMEOUT would not say that nothing was sent.
  requestWait: 4000,
  probeTime: 3000,
};

/**
 * A module that joins this bus to a `socketServer`. It reconnects by itself, and each event crosses once and in order.
 * `rail.ready()` waits for the first attempt to connect, whether or not that succeeds.
 * With `socketClient<Events>`, each pattern in `send` and `receive` must match an event of that map.
 */
export function socketClient<Events extends object = any>(options: SocketClientOptions<Events>): SocketClient {
  checkOption(/^wss?:\/\/[^#]+$/.test(`${options?.url}`), 'url', 'a ws:// or wss:// address');
  checkKeys(options, ['url', 'auth', 'send', 'receive', 'reconnect', 'limits', 'WebSocket', 'name']);
  const { url, auth, reconnect = true, name = 'socket', WebSocket: Socket = platformWebSocket() } = options;
  checkOption(typeof Socket === 'function', 'WebSocket', 'a class');
  const sends = checkPatterns(options.send as Patterns, 'send');
  const receive = checkPatterns(options.receive as Patterns, 'receive');
  const limits = numbersOf(LIMITS, options.limits, 'limits');
  const delays =
    reconnect !== false &&
    numbersOf({ minDelay: 250, maxDelay: 10_000 }, reconnect === true ? {} : reconnect, 'reconnect');
  const dial = (): WebSocket => new Socket(`${url}`);
  const extensions = new Set<{ key: string; extension: ClientExtension }>();
  let link: Link | undefined;

  function inform({ key, extension }: { key: string; extension: ClientExtension }): void {
    const line = link?.line;
    extension.change(line && { ...line, send: (body) => line.post(JSON.stringify(['x', key, body])) });
  }

  /** Leaves out those that are added on the way, which were told as they came. */
  const each = (action: typeof inform): void =>
    [...extensions].forEach((entry) => extensions.has(entry) && action(entry));

  const client: SocketClient & ExtensibleClient = {
    name,
    get state() {
      return link?.state ?? 'closed';
    },
    async join(channel) {
      if (typeof channel !== 'string') throw new RailError('INVALID_NAME', "join takes a channel's name");
      if (client.state === 'closed')
        throw new RailError('NOT_SENT', `'${channel}' was not joined: the socket is closed`);
      return link!.join(channel);
    },
    reconnect: () => link?.reconnect(),
    [REGISTER_EXTENSION](key, extension) {
      const entry = { key, extension };
      extensions.add(entry);
      inform(entry);
      return () => void extensions.delete(entry);
    },
    connect(rail) {
      const own: Link = (link = createLink(rail, {
        ...{ name, dial, auth, receive, receives: eventFilter(receive), delays, limits },
        // A link that is detached may linger beside the next.
        changed: () => link === own && each(inform),
        extension: (to, body) => link === own && each(({ key, extension }) => key === to && extension.receive?.(body)),
      }));
      forwardEvents(rail, sends, name, own.send);
      return own.start();
    },
    disconnect: () => link?.stop(),
  };
  return client;
}
