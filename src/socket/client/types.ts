import type { RailModule } from '../../index.js';
import type { Patterns } from '../../shared/crossing.js';

declare module '../../index.js' {
  interface RailEvents {
    /** `resumed` is true if the client carries on where it left off. */
    'rail.socket.open': { resumed: boolean };
    'rail.socket.close': { code: number; reason: string };
    /** Events from the server were missed for good: reload your state. */
    'rail.socket.gap': { reason: string };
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
}

export interface SocketClientOptions {
  /** A `ws:` or `wss:` address. */
  url: string | URL;
  /** What the server's `authenticate` gets: a value, or a function, perhaps async, called for each connection. */
  auth?: unknown;
  /** What goes to the server: events, and requests that have no local responder. */
  send?: Patterns;
  /** What is taken from the server. */
  receive?: Patterns;
  /** Bounds of the back-off in milliseconds, by default 250 and 10,000; or `false` to connect only once. */
  reconnect?: boolean | { minDelay?: number; maxDelay?: number };
  limits?: Partial<ClientLimits>;
  /** Default: the browser's own, or `ws` elsewhere. */
  WebSocket?: new (url: string) => any;
  /** The module's name, and `meta.origin` of what it receives. Default `'socket'`. */
  name?: string;
}

export interface SocketClient extends RailModule {
  /** `'connecting'` also between attempts. `'closed'` means that it is not trying. */
  readonly state: 'connecting' | 'open' | 'closed';
}
