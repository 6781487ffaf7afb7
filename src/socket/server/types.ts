import type { IncomingMessage, Server } from 'node:http';
import type { Http2SecureServer, Http2Server } from 'node:http2';
import type { RailModule } from '../../index.js';
import type { PatternsIn } from '../event-map.js';
import type { SocketLog } from '../../internal/socket-log.js';
import type { PendingAuthOptions } from '../../net/server/pending-auth.js';

/** Augment this with `user: YourUser`, and `meta.peer` has that type in every listener. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface SocketTypes {}

type RegisteredPeer = SocketTypes extends { user: infer User } ? Peer<User> : any;

declare module '../../index.js' {
  interface RailEvents {
    'rail.socket.join': { peerId: string };
    'rail.socket.leave': { peerId: string };
    /** A client was refused. `cause` is what `authenticate` threw, if anything. */
    'rail.socket.refused': { reason: string; cause: unknown };
  }
  interface Meta {
    /** The remote party that sent the event. */
    readonly peer?: RegisteredPeer;
  }
}

/** A client's session. It is `meta.peer` of what that client sends. */
export interface Peer<User = any> {
  /** Stays the same across reconnects, on any server. It is not a secret. */
  readonly id: string;
  /** What `authenticate` returned for the latest credentials. */
  readonly user: User;
  /** Ends the session. The client is told `reason`, on its return if it is disconnected, and does not reconnect. */
  close(reason?: string): void;
  /**
   * Asks the client for new credentials, and reruns the guards of its channels. Until that is done, events wait in both
   * directions. The client has `limits.authTime` to answer.
   */
  refresh(): void;
}

export interface ServerLimits extends PendingAuthOptions {
  /** The largest frame, and so the largest event, in either direction. Default 1 MiB; at least 1024. */
  frameBytes: number;
  /** The memory that a client's event may take once decoded. Default 16 MiB, or 16 times `frameBytes` if that is more. */
  decodedBytes: number;
  /** The most characters in the name of a client's event or channel. Default 1024. */
  nameLength: number;
  /** The most channels that one connection may be in. Default 1000. */
  channels: number;
  /** How deeply data may nest. Default 128. */
  depth: number;
  /** Events and requests per second from one connection. A faster client is slowed down. Default 50,000. */
  messageRate: number;
  /** The same for all connections of one user. Default: twice `messageRate`. */
  userMessageRate?: number;
  /** The same for the whole server. Default: five times `userMessageRate`. */
  totalMessageRate?: number;
  /** How many events and requests of one session may run at once. Further ones wait. Default 10,000. */
  concurrency: number;
  /** The decoded size of the running events and requests of one session. Further ones wait. Default 32 MiB. */
  workBytes: number;
  /** The same for one user, with 2 KiB added for each message. Default: twice `workBytes`, or half the total if less. */
  userWorkBytes: number;
  /** The same for the whole server. Default: a fifth of the heap, up to 1 GiB. */
  totalWorkBytes?: number;
  /** Bytes of replies that may wait for one client to read them. A further reply fails with `TOO_LARGE`. Default 64 MiB. */
  replyBytes: number;
  /** Bytes that either end may send ahead of the other's acknowledgement. Default 4 MiB. */
  unackedBytes: number;
  /**
   * Bytes that may wait in all connections of one user, in either direction. Past it, the connections that hold the
   * most are dropped, and their clients reconnect. Default: half the total.
   */
  userBufferBytes?: number;
  /** The same for the whole server. Default: a sixth of the heap, up to 1 GiB. */
  totalBufferBytes?: number;
  /** The most connections that one user may have to this server. A further one is closed, and retries. Default: no limit. */
  userConnections: number;
  /** The memory of one user's open connections and joined channels. Further ones are refused. Default: half the total. */
  userStateBytes?: number;
  /** The same for the whole server. Default: a quarter of the heap, up to 1 GiB. */
  totalStateBytes?: number;
  /** Milliseconds allowed for a handshake, for a channel's guard, and for overdue credentials. Default 10,000. */
  authTime: number;
  /** Milliseconds that a responder may take, and that listeners may delay an acknowledgement. Default 60,000. */
  workTime: number;
  /** Milliseconds that closing waits for the requests and events that are running. Default 5000. */
  drainTime?: number;
  /** Bytes that may wait for a slow log. A further event fails. Default 64 MiB, or an eighth of the heap if less. */
  pendingBytes: number;
  /** The most entries in the default log. Default 250,000. */
  logEvents: number;
  /** The most bytes in the default log. Default 64 MiB, or an eighth of the heap if that is less. */
  logBytes: number;
  /** Milliseconds for which the default log keeps an entry. Default 300,000. */
  logAge: number;
  /** The most sessions that are kept for disconnected clients. Default 10,000. */
  idleSessions: number;
  /** Milliseconds for which such a session is kept. Default 300,000. */
  sessionAge: number;
}

/** The limits with every default filled in. */
export type ResolvedLimits = Required<Omit<ServerLimits, 'strangers' | 'strangerBytes'>>;

type Falsy = false | null | undefined | 0 | '';

type ParamsIn<Pattern> = Pattern extends `${string}{${infer Name}}${infer Rest}` ? Name | ParamsIn<Rest> : never;

/** Decides whether a peer may join a channel. Only `true` admits it. `params` holds the pattern's `{name}` segments. */
export type ChannelGuard<User = any, Pattern extends string = string> = (
  peer: Peer<User>,
  params: string extends Pattern ? Record<string, string> : Record<ParamsIn<Pattern>, string>,
) => boolean | Falsy | PromiseLike<boolean | Falsy>;

/** A peer id, or a synchronous predicate that selects among this server's peers. */
export type PeerTarget<User = any, Promised = never> =
  | string
  | ((peer: Peer<User>) => unknown)
  // This member accepts nothing new. It lets TypeScript infer `Promised` from a predicate that returns a promise.
  | ((peer: Peer<User>) => PromiseLike<Promised>);

/** The type of the argument after a predicate: a string, unless the predicate returns a promise. */
type NameAfter<Promised> = unknown extends Promised
  ? string
  : [Promised] extends [never]
    ? string
    : 'The predicate must be synchronous';

export interface SocketServerOptions<User = any, Events extends object = any, Channel extends string = string> {
  /** The port to listen on; 0 picks a free one. Give this or `server`. */
  port?: number;
  /** Default `'127.0.0.1'`. */
  host?: string;
  /** An HTTP or HTTPS server to share. An HTTP/2 server needs `allowHTTP1`. You start and close it yourself. */
  server?: Server<any, any> | Http2Server | Http2SecureServer;
  /** Take connections to this path only. Default: any. */
  path?: string;
  /**
   * Returns the user for a connection. A falsy result, an empty query result or a throw refuses the client. If it
   * throws because a database or service is down, the client retries instead.
   */
  authenticate(credentials: any, request: IncomingMessage): User | Falsy | PromiseLike<User | Falsy>;
  /** What makes two users the same, for resuming a session. Default: `user.id`, else `user.sub`, else all fields except `exp` and the like. */
  identify?(user: User): unknown;
  /**
   * When a user's credentials expire, in epoch milliseconds, or `Infinity`. The server asks for new ones before then.
   */
  expires?(user: User): number;
  /** Whether a client may see an error. Default: all but those of databases, the system and programming mistakes. */
  expose?(error: any): boolean;
  /** The events that clients may emit or request. */
  accept?: PatternsIn<Events>;
  /** The events that are sent to clients. */
  publish?: PatternsIn<Events>;
  /**
   * Channel patterns and their guards. Only members receive a channel's events. A guard may be async, and runs at each
   * join.
   */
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
   * Sends an event to one peer, or to this server's peers that match a predicate, in order with published events. A
   * disconnected peer receives it when it resumes. The event need not be in `publish`, but `allow` applies.
   */
  sendTo<Promised = never>(target: PeerTarget<User, Promised>, event: NameAfter<Promised>, data?: unknown): void;
  /** The connected members of a channel, on this server. */
  members(channel: string): Peer<User>[];
  /**
   * Removes one peer, or this server's peers that match a predicate, from a channel. They still receive the events
   * published so far. A predicate runs on this server only, and other servers rerun the channel's guard. Eviction is
   * not a ban, so make the guard refuse the user too.
   */
  evict<Promised = never>(target: PeerTarget<User, Promised>, channel: NameAfter<Promised>): void;
}
