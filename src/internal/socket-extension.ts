/**
 * How another entry of this package talks over a socket's connection. It is no public API. The key is a registered
 * symbol, since each entry is a bundle of its own.
 *
 * On the wire a message is `["x", name, body]` in either direction. It belongs to one connection: it is in order, and
 * is never logged, acknowledged or sent again. A server with no extension of that name answers with the body `null`.
 */
import { REGISTER_EXTENSION } from './symbols.js';

/** One connection, as an extension of the server sees it. */
export interface ServerExtensionPort<Peer> {
  readonly peer: Peer;
  /** The most bytes that one body may have. */
  readonly bodyBytes: number;
  /** True while the client has `unackedBytes` to confirm, or its credentials have expired. `drain` follows. */
  readonly isFull: boolean;
  /** Adds `body`, which is JSON text of `bytes` bytes, to this tick's frame. Call it only while not `isFull`. */
  send(body: string, bytes: number): void;
  /** Closes the connection for a message that breaks the extension's protocol. */
  refuse(reason: string): void;
  /** What the client may know of an error that the application threw, by `expose`. One that is hidden is reported. */
  explain(subject: string, error: unknown): { code: string; message: string };
}

export interface ServerExtension {
  /** Takes a client's body: parsed JSON, unchecked. */
  receive(body: unknown): void;
  /** The line is no longer full. */
  drain(): void;
  /** `peer.user` comes from fresh credentials. Called before the `drain` that they may bring. */
  renew(): void;
  close(): void;
}

export interface ExtensibleServer<Peer> {
  /**
   * Registers an extension, whether or not the server is attached, and returns its removal. `open` is called at a
   * connection's first message for `name`; after the removal its handlers are not called. Throws if `name` is taken.
   */
  [REGISTER_EXTENSION](name: string, open: (line: ServerExtensionPort<Peer>) => ServerExtension): () => void;
}

/** One connection, as an extension of the client sees it. */
export interface ClientExtensionPort {
  /** False for a server that knows no extensions, which must be sent nothing. */
  readonly isSupported: boolean;
  /** Sends `body` as JSON, in this tick's frame. */
  send(body: unknown): void;
  /** The codec's `decode`, with this connection's bounds. */
  decode(json: unknown): unknown;
}

export interface ClientExtension {
  /** Called after each change of `client.state`, and at once on registering. There is a line while it is `'open'`. */
  change(line: ClientExtensionPort | undefined): void;
  /** Takes a body for this name. A throw drops the connection, as any bad frame does. */
  receive?(body: unknown): void;
}

export interface ExtensibleClient {
  /** Registers an extension, whether or not the client is attached, and returns its removal. Names may repeat. */
  [REGISTER_EXTENSION](name: string, extension: ClientExtension): () => void;
}
