import type { IncomingMessage, Server } from 'node:http';
import type { RailModule } from '../../index.js';
import type { Patterns } from '../../shared/crossing.js';
import type { SocketLog } from './log.js';

declare module '../../index.js' {
  interface RailEvents {
    'rail.socket.join': { peerId: string };
    'rail.socket.leave': { peerId: string };
  }
}

/** A client's session. It is `meta.peer` of what that client sends. */
export interface Peer<User = any> {
  /** The same across reconnects, on any server. It is no secret. */
  readonly id: string;
  /** What `authenticate` returned for the latest connection. */
  readonly user: User;
  /** Ends the session. A connected client is told `reason`, and does not reconnect. */
  close(reason?: string): void;
}

export interface ServerLimits {
  /** The largest frame, and so the largest event, in either direction. Default 1 MiB; at least 1024. */
  frameBytes: number;
  /** How deep data may nest. Default 128. */
  depth: number;
  /** Events and requests a second from one client; one that sends more is slowed. Default 50,000. */
  messageRate: number;
  /** Events and requests from one client that are in progress at once; more wait. Default 10,000. */
  concurrency: number;
  /** Bytes that either end sends ahead of the other's acknowledgement. Default 4 MiB. */
  unackedBytes: number;
  /** Milliseconds from a connection's start until it is authenticated and welcomed. Default 10,000. */
  authTime: number;
  /** Milliseconds that a responder may take, and that listeners may hold up an acknowledgement. Default 60,000. */
  workTime: number;
  /** Bytes that wait for a slow or failing log. An event past that fails with `OVERFLOW`. Default 64 MiB. */
  pendingBytes: number;
  /** Entries in the default log. Default 250,000. */
  logEvents: number;
  /** Their size. Default 64 MiB. */
  logBytes: number;
  /** Their age in milliseconds. Default 300,000. */
  logAge: number;
  /** Sessions kept for clients that are away. Default 10,000. */
  idleSessions: number;
  /** Milliseconds that each is kept. Default 300,000. */
  sessionAge: number;
}

type Refusal = false | null | undefined | 0 | '';

export interface SocketServerOptions<User = any> {
  /** The port to listen on; 0 picks a free one. Give this or `server`. */
  port?: number;
  /** Default `'127.0.0.1'`. */
  host?: string;
  /** An HTTP or HTTPS server to share. Listening and closing it stay yours. */
  server?: Server<any, any>;
  /** Take connections to this path only. Default: any. */
  path?: string;
  /** Returns the user, for every connection. A falsy result or a throw refuses the client for good. */
  authenticate(credentials: any, request: IncomingMessage): User | Refusal | PromiseLike<User | Refusal>;
  /** What makes two users the same, for resuming a session. Default: `user.id`, else `user.sub`, else all of it. */
  identify?(user: User): unknown;
  /** What clients may emit or request. */
  accept?: Patterns;
  /** What goes out to clients. */
  publish?: Patterns;
  /** Whether a peer gets an outgoing event, live or replayed. It must be synchronous; a throw means no. */
  allow?(peer: Peer<User>, event: string, data: any): boolean;
  /** Origins of the pages that may connect besides the server's own, such as `'https://example.com'`; or `'*'`. */
  origins?: string | readonly string[];
  /** Milliseconds between pings, by default 15,000, and to wait for an answer, by default 10,000. */
  heartbeat?: { interval?: number; timeout?: number };
  limits?: Partial<ServerLimits>;
  /** Where outgoing events are kept for clients that resume. Default: this process's memory. */
  log?: SocketLog;
  /** The module's name, and `meta.origin` of what clients send. Default `'socket-server'`. */
  name?: string;
}

export interface SocketServer<User = any> extends RailModule {
  /** The port, once the server listens. */
  readonly port: number | undefined;
  /** The clients that are connected to this server. */
  readonly peers: Peer<User>[];
  /**
   * Sends an event to one peer, or to those of this server that pass a test, in order with published events.
   * Peers that are away get it when they resume. It need not be in `publish`, but `allow` applies.
   */
  sendTo(target: string | ((peer: Peer<User>) => unknown), event: string, data?: unknown): void;
}
