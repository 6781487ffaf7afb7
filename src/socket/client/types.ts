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
    /** The server removed the client from a channel. */
    'rail.socket.evicted': { channel: string };
  }
}

export interface ClientLimits {
  /** The most events and requests that may await acknowledgement. One more fails with `OVERFLOW`. Default 250,000. */
  queueEvents: number;
  /** The most bytes that may await acknowledgement. Default 32 MiB. */
  queueBytes: number;
  /** How deep outgoing data may nest. Default 128. */
  depth: number;
  /** Milliseconds for one attempt to connect, `auth` included. Default 20,000. */
  connectTime: number;
  /** Milliseconds that a request may wait to be sent before it fails with `NOT_SENT`. Default 4000. */
  requestWait: number;
  /** Milliseconds that the server has to answer when a page comes back online or into view. Default 3000. */
  probeTime: number;
  /**
   * Milliseconds for which a client that was connected before keeps calling its `auth` function after the server has
   * refused its credentials. It is ten times as long if they have only expired. Default 30,000.
   */
  authRetryTime?: number;
}

export interface SocketClientOptions<Events extends object = any> {
  /** A `ws:` or `wss:` address. */
  url: string | URL;
  /**
   * The credentials for the server's `authenticate`. A function, which may be async, is called before each attempt and
   * renewal.
   */
  auth?: unknown;
  /** The events to send to the server. Matching requests are sent too, unless they have a local responder. */
  send?: PatternsIn<Events>;
  /** The events to receive from the server, in addition to those of joined channels. */
  receive?: PatternsIn<Events>;
  /** Bounds of the back-off in milliseconds, by default 250 and 10,000; or `false` to connect only once. */
  reconnect?: boolean | { minDelay?: number; maxDelay?: number };
  limits?: Partial<ClientLimits>;
  /** The WebSocket class. By default, the runtime's own class, or that of `ws` where there is none. */
  WebSocket?: new (url: string) => any;
  /** The module's name, and `meta.origin` of what it receives. Default `'socket'`. */
  name?: string;
}

/** One join of a channel. */
export interface Membership {
  readonly channel: string;
  /** Undoes this join. The client stays in the channel until every `join` call has been undone. */
  leave(): void;
}

export interface SocketClient extends RailModule {
  /** The state is also `'connecting'` between attempts. `'closed'` means that the client has stopped trying. */
  readonly state: 'connecting' | 'open' | 'closed';
  /**
   * Joins a channel, waiting for a connection if need be. Once it resolves, every later event of the channel arrives,
   * across reconnects too. Rejects with `FORBIDDEN` or `UNKNOWN_CHANNEL`.
   */
  join(channel: string): Promise<Membership>;
  /** Starts a closed client again, or skips the wait for the next attempt. */
  reconnect(): void;
}
