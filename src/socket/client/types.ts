import type { RailModule } from '../../index.js';
import type { PatternsIn } from '../event-map.js';

declare module '../../index.js' {
  interface RailEvents {
    /** `resumed` is true if the client carries on where it left off. */
    'rail.socket.open': {
      resumed: boolean;
      /** From a Stonyx server: its auth handler's reply. */
      response?: any;
    };
    'rail.socket.close': { code: number; reason: string };
    /** Events from the server were missed for good: reload your state. */
    'rail.socket.gap': { reason: string };
    /** The client is out of a channel that it did not leave. */
    'rail.socket.evicted': { channel: string };
  }
}

export interface ClientLimits {
  /** Events and requests that the server has not acknowledged. One more fails with `OVERFLOW`. Default 250,000. */
  queueEvents: number;
  /** Their size. Default 32 MiB. */
  queueBytes: number;
  /** How deep outgoing data may nest. Default 128. */
  depth: number;
  /** Milliseconds for one attempt to connect, `auth` included. Default 20,000. */
  connectTime: number;
  /** Milliseconds that a request may wait to be sent before it fails with `NOT_SENT`. Default 4000. */
  requestWait: number;
  /** Milliseconds that the server has to answer when a page comes back online or into view. Default 3000. */
  probeTime: number;
}

export interface SocketClientOptions<Events extends object = any> {
  /** A `ws:` or `wss:` address. */
  url: string | URL;
  /** What the server's `authenticate` gets: a value, or a function, perhaps async, called before each attempt and renewal. */
  auth?: unknown;
  /** What goes to the server: events, and requests that have no local responder. */
  send?: PatternsIn<Events>;
  /** What is taken from the server, besides the events of joined channels. */
  receive?: PatternsIn<Events>;
  /** Bounds of the back-off in milliseconds, by default 250 and 10,000; or `false` to connect only once. */
  reconnect?: boolean | { minDelay?: number; maxDelay?: number };
  limits?: Partial<ClientLimits>;
  /** Default: the runtime's own, else `ws`. */
  WebSocket?: new (url: string) => any;
  /** The module's name, and `meta.origin` of what it receives. Default `'socket'`. */
  name?: string;
}

/** One join of a channel. */
export interface Membership {
  readonly channel: string;
  /** Undoes this join. The client stays in the channel while another join holds it. */
  leave(): void;
}

export interface SocketClient extends RailModule {
  /** `'connecting'` also between attempts. `'closed'` means that it is not trying. */
  readonly state: 'connecting' | 'open' | 'closed';
  /**
   * Joins a channel, waiting for a connection if need be. Once it resolves, every later event of the channel arrives,
   * across reconnects too. Rejects with `FORBIDDEN` or `UNKNOWN_CHANNEL`.
   */
  join(channel: string): Promise<Membership>;
  /** Starts a closed client again, or skips the wait for the next attempt. */
  reconnect(): void;
}
