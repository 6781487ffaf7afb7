import { RailError } from '../../index.js';
import { MAX_DEPTH } from '../../codec/codec.js';
import { checkKeys, checkOption, numbersOf } from '../../util/option-checks.js';
import { forwardEvents, eventFilter, checkPatterns, type Patterns } from '../../delivery/event-filter.js';
import { platformWebSocket } from '../../net/client/websocket-class.js';
import type { ClientExtension, ExtensibleClient } from '../../internal/socket-extension.js';
import { createLifecycle, type ClientLifecycle } from './reconnection.js';
import type { ClientLimits, SocketClient, SocketClientOptions } from './types.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';

const LIMITS: Required<ClientLimits> = {
  queueEvents: 250_000,
  queueBytes: 2 ** 25,
  depth: MAX_DEPTH,
  connectTime: 20_000,
  // Under the 5000 ms of `request`, whose TIMEOUT would not say that nothing was sent.
  requestWait: 4000,
  probeTime: 3000,
  authRetryTime: 30_000,
};

/**
 * Creates a module that connects this bus to a `socketServer`. It reconnects by itself, and delivers each event once
 * and in order. `rail.ready()` waits for the first attempt to connect, whether or not that succeeds.
 *
 * With `socketClient<Events>`, each pattern in `send` and `receive` must match an event of that map.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { socketClient } from 'rail-bus/socket';
 *
 * const client = socketClient({ url: 'wss://example.com/rail', auth: 'token', send: ['chat.send'] });
 * const rail = new Rail().attach(client);
 * await client.join('room.42');
 * rail.emit('chat.send', { room: '42', text: 'hello' });
 * ```
 */
export function socketClient<Events extends object = any>(options: SocketClientOptions<Events>): SocketClient {
  checkOption(/^wss?:\/\/[^#]+$/.test(`${options?.url}`), 'url', 'a ws:// or wss:// address');
  checkKeys(options, ['url', 'auth', 'send', 'receive', 'reconnect', 'limits', 'WebSocket', 'name']);
  const { url, auth, reconnect = true, name = 'socket', WebSocket: Socket = platformWebSocket() } = options;
  checkOption(typeof Socket === 'function', 'WebSocket', 'a class');
  const sends = checkPatterns(options.send as Patterns, 'send');
  const receive = checkPatterns(options.receive as Patterns, 'receive');
  const limits = numbersOf<typeof LIMITS>(LIMITS, options.limits, 'limits');
  const delays =
    reconnect !== false &&
    numbersOf({ minDelay: 250, maxDelay: 10_000 }, reconnect === true ? {} : reconnect, 'reconnect');
  const createSocket = (): WebSocket => new Socket(`${url}`);
  const extensions = new Set<{ key: string; extension: ClientExtension }>();
  let lifecycle: ClientLifecycle | undefined;

  function inform({ key, extension }: { key: string; extension: ClientExtension }): void {
    const port = lifecycle?.port;
    extension.change(
      port && { ...port, send: (body) => port.post(JSON.stringify(['x', key, body])) },
      lifecycle?.refusal,
    );
  }

  /** Skips extensions that are registered during the loop, because registration has already informed them. */
  const each = (action: typeof inform): void =>
    [...extensions].forEach((entry) => extensions.has(entry) && action(entry));

  const client: SocketClient & ExtensibleClient = {
    name,
    get state() {
      return lifecycle?.state ?? 'closed';
    },
    async join(channel) {
      if (typeof channel !== 'string') throw new RailError('INVALID_NAME', "join takes a channel's name");
      if (client.state === 'closed')
        throw new RailError('NOT_SENT', `'${channel}' was not joined: the socket is closed`);
      return lifecycle!.join(channel);
    },
    reconnect: () => lifecycle?.reconnect(),
    [REGISTER_EXTENSION](key, extension) {
      const entry = { key, extension };
      extensions.add(entry);
      inform(entry);
      return () => void extensions.delete(entry);
    },
    connect(rail) {
      const own: ClientLifecycle = (lifecycle = createLifecycle(rail, {
        ...{ name, createSocket, auth, receive, receives: eventFilter(receive), delays, limits },
        // After a detach, the old lifecycle may still be closing while a new one runs.
        changed: () => lifecycle === own && each(inform),
        extension: (to, body) =>
          lifecycle === own && each(({ key, extension }) => key === to && extension.receive?.(body)),
      }));
      forwardEvents(rail, sends, name, own.send);
      return own.start();
    },
    disconnect: () => lifecycle?.stop(),
  };
  return client;
}
