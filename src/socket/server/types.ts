import type { IncomingMessage, Server } from 'node:http';
import type { Http2SecureServer, Http2Server } from 'node:http2';
import type { RailModule } from '../../index.js';
import type { PatternsIn } from '../event-map.js';
import type { SocketLog } from '../../internal/socket-log.js';
import type { PendingAuthLimits } from '../../net/server/pending-auth.js';

/** Augment this with `user: YourUser`, and `meta.peer` has that type in every listener. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface SocketTypes {}

type RegisteredPeer = SocketTypes extends { user: infer User } ? Peer<User> : any;

declare module '../../index.js' {
  interface RailEvents {
    'rail.socket.join': { peerId: string };
    'rail.socket.leave': { peerId: string };
    /** A client was turned away. `cause` is what `authenticate` threw, if it did. */
    'rail.socket.refused': { reason: string; cause: unknown };
  }
  interface Meta {
    /** The remote party that sent the event. */
    readonly peer?: RegisteredPeer;
  }
}

/** A client's session. It is `meta.peer` of what that client sends. */
export interface Peer<User = any> {
  /** The same across reconnects, on any server. It is no secret. */
  readonly id: string;
  /** What `authenticate` returned for the latest credentials. */
  readonly user: User;
  /** Ends the session. Its client is told `reason`, on its return if it is away, and does not reconnect. */
  close(reason?: string): void;
  /**
   * Asks the client for fresh credentials, and authorises its channels again. Until then its events wait, both ways.
   * It has `limits.authTime` to answer.
   */
  refresh(): void;
}

export interface ServerLimits extends PendingAuthLimits {
  /** The largest frame, and so the largest event, in either direction. Default 1 MiB; at least 1024. */
  frameBytes: number;
  /** What a client's event may weigh once decoded. Default 16 MiB, or 16 times `frameBytes` if that is more. */
  decodedBytes: number;
  /** Characters in the name of a client's event or channel. Default 1024. */
  nameLength: number;
  /** Channels that one client may be in. Default 1000. */
  channels: number;
  /** How deep data may nest. Default 128. */
  depth: number;
  /** Events and requests a second from one client; one that sends more is slowed. Default 50,000. */
  messageRate: number;
  /** Events and requests from one client that are in progress at once; more wait. Default 10,000. */
  concurrency: number;
  /** What those weigh between them once decoded; more wait. Default 32 MiB. */
  workBytes: number;
  /** The same for all the sessions of one user, ended ones included, with 2 KiB more for each. Default: twice `workBytes`. */
  userWorkBytes: number;
  /** Connections of one user to this server. One more is closed, and tries again. Default: no limit. */
  userConnections: number;
  /** Bytes of replies that wait for one client to read. A reply past that fails with `TOO_LARGE`. Default 64 MiB. */
  replyBytes: number;
  /** Bytes that either end sends ahead of the other's acknowledgement. Default 4 MiB. */
  unackedBytes: number;
  /** Milliseconds for a handshake, for a channel's guard, and for overdue credentials. Default 10,000. */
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

type ParamsIn<Pattern> = Pattern extends `${string}{${infer Name}}${infer Rest}` ? Name | ParamsIn<Rest> : never;

/** Whether a peer may join a channel: only `true` admits. `params` are what the `{name}` segments of its pattern captured. */
export type ChannelGuard<User = any, Pattern extends string = string> = (
  peer: Peer<User>,
  params: string extends Pattern ? Record<string, string> : Record<ParamsIn<Pattern>, string>,
) => boolean | Refusal | PromiseLike<boolean | Refusal>;

/** A peer id, or a synchronous test of this server's peers. */
export type Target<User = any> = string | ((peer: Peer<User>) => unknown);

export interface SocketServerOptions<User = any, Events extends object = any, Channel extends string = string> {
  /** The port to listen on; 0 picks a free one. Give this or `server`. */
  port?: number;
  /** Default `'127.0.0.1'`. */
  host?: string;
  /** An HTTP or HTTPS server to share; an HTTP/2 one needs `allowHTTP1`. Listening and closing it stay yours. */
  server?: Server<any, any> | Http2Server | Http2SecureServer;
  /** Take connections to this path only. Default: any. */
  path?: string;
  /** Returns the user, for every connection. A falsy result, no rows or a throw refuses the client, but an outage does not. */
  authenticate(credentials: any, request: IncomingMessage): User | Refusal | PromiseLike<User | Refusal>;
  /** What makes two users the same, for resuming a session. Default: `user.id`, else `user.sub`, else all of it. */
  identify?(user: User): unknown;
  /** When a user's credentials expire, in epoch milliseconds, or `Infinity`. Fresh ones are fetched before then. */
  expires?(user: User): number;
  /** Whether a client may see an error. Default: all but those of databases, the system and programming mistakes. */
  expose?(error: any): boolean;
  /** What clients may emit or request. */
  accept?: PatternsIn<Events>;
  /** What goes out to clients. */
  publish?: PatternsIn<Events>;
  /** Names whose events, and all below them, go only to members. A guard may be async, and runs at each join. */
  channels?: { [Pattern in Channel]: ChannelGuard<User, Pattern> };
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
  sendTo(target: Target<User>, event: string, data?: unknown): void;
  /** The connected members of a channel, on this server. */
  members(channel: string): Peer<User>[];
  /**
   * Takes one peer, or those of this server that pass a test, out of a channel, after the events published so far.
   * With a test, other servers on the log ask the guard again about their members. The guard decides on a new join.
   */
  evict(target: Target<User>, channel: string): void;
}
