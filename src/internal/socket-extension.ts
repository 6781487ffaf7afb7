/**
 * How another entry of this package, such as live lists, sends its own messages over a socket connection. This is not
 * public API.
 *
 * On the wire a message is `["x", name, body]` in either direction. Messages arrive in order, but belong to one
 * connection: they are never logged, acknowledged or resent. A server that has no extension of that name answers with
 * the body `null`.
 */
import type { RailError } from '../index.js';
import { REGISTER_EXTENSION } from './symbols.js';

/** One connection, as an extension of the server sees it. */
export interface ServerExtensionPort<Peer> {
  readonly peer: Peer;
  /** The same for all connections of one user, as the `identify` option defines it. It never changes. */
  readonly userKey: string;
  /** The largest body that `send` accepts, in bytes. */
  readonly bodyBytes: number;
  /**
   * True while the client has too much to acknowledge, or its credentials have expired. `drain` is called afterwards.
   */
  readonly isFull: boolean;
  /** Adds `body`, which is JSON text of `bytes` bytes, to this tick's frame. Call it only while not `isFull`. */
  send(body: string, bytes: number): void;
  /** Closes the connection for a message that breaks the extension's protocol. */
  refuse(reason: string): void;
  /**
   * Returns what the client may see of an error that the application threw. A hidden error is reported on the server.
   */
  explain(subject: string, error: unknown): { code: string; message: string };
}

export interface ServerExtension {
  /** Receives a body from the client. It is parsed JSON that has not been validated. */
  receive(body: unknown): void;
  /** The port is no longer full. */
  drain(): void;
  /** The client's credentials were renewed, so `peer.user` may have changed. This is called before `drain`. */
  renew(): void;
  close(): void;
}

export interface ExtensibleServer<Peer> {
  /**
   * Registers an extension, whether or not the server is attached, and returns a function that removes it. `open` is
   * called when a connection sends its first message for `name`. Throws if `name` is already registered.
   */
  [REGISTER_EXTENSION](name: string, open: (port: ServerExtensionPort<Peer>) => ServerExtension): () => void;
}

/** One connection, as an extension of the client sees it. */
export interface ClientExtensionPort {
  /** False if the server is too old to support extensions. Nothing may be sent to such a server. */
  readonly isSupported: boolean;
  /** True if the server said that this connection's user differs from the user of the previous one. */
  readonly isOtherUser: boolean;
  /** When the client last received anything on this connection, by `now()`. */
  lastReceivedAt(): number;
  /** Asks the server for a ping. Call it only if `isSupported`. */
  probe(): void;
  /** Sends `body` as JSON, in this tick's frame. */
  send(body: unknown): void;
  /** Decodes a value within the limits that the server stated for this connection. */
  decode(json: unknown): unknown;
}

export interface ClientExtension {
  /**
   * Called on registration, and after each change of `client.state`. `port` is defined while the state is `'open'`.
   * `refusal` is the `REFUSED` error if the client is closed because the server refused it or ended its session.
   */
  change(port: ClientExtensionPort | undefined, refusal?: RailError): void;
  /** Receives a body for this extension. If it throws, the connection is dropped, as for any malformed frame. */
  receive?(body: unknown): void;
}

export interface ExtensibleClient {
  /**
   * Registers an extension, whether or not the client is attached, and returns a function that removes it. Several
   * extensions may use one name.
   */
  [REGISTER_EXTENSION](name: string, extension: ClientExtension): () => void;
}
