/** Accepts WebSocket connections, on its own port or on the application's HTTP server. */
import { createServer, maxHeaderSize, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { parsedWeight } from '../../codec/decode-limits.js';
import { TOO_LARGE, TRY_LATER } from '../close-codes.js';
import {
  PENDING_AUTH_LIMITS,
  PendingConnections,
  type PendingAccount,
  type PendingConnection,
  type PendingAuthLimits,
} from './pending-auth.js';
import { HandshakeThrottle } from './handshake-throttle.js';
import { claimUpgrades } from './upgrades.js';

/** The memory that one header, or one chunk from the network, takes in addition to its bytes. */
const HEADER_BYTES = 32;
const CHUNK_BYTES = 512;

/** A message may come in this many fragments, each as short as 7 bytes and held in an object of about 112. */
const FRAGMENTS = 16_384;
const unfinishedWeight = (bytes: number): number => Math.max(0, bytes + 112 * Math.min(bytes / 7, FRAGMENTS));

const weightOf = ({ rawHeaders, url }: IncomingMessage): number =>
  rawHeaders.reduce((sum, text) => sum + HEADER_BYTES + text.length, url?.length ?? 0);

interface ListenerOptions {
  port?: number | undefined;
  host: string;
  server?: Server | undefined;
  path?: string | undefined;
  limits: { frameBytes: number; authTime?: number } & Partial<PendingAuthLimits>;
}

export interface WebSocketListener {
  http: Server;
  /** Resolves once it listens. */
  start(): Promise<void>;
  /** Stops accepting connections. If the listener has its own port, this resolves once the port is free. */
  stop(): Promise<void>;
}

/** `onDrop` is called for each pending connection that is dropped to stay within the limits. */
export function createWebSocketListener(
  { port, host, server, path, limits }: ListenerOptions,
  onSocket: (socket: WebSocket, request: IncomingMessage, pending: PendingConnection) => void,
  onError: (cause: unknown) => void,
  onDrop?: (reason: string) => void,
): WebSocketListener {
  class GuardedSocket extends WebSocket {
    /** Set while the connection is pending. It counts a message, and returns whether the message may be delivered. */
    acceptsMessage: ((message: Buffer) => boolean) | undefined;

    override emit(event: string | symbol, ...args: any[]): boolean {
      return event === 'message' && this.acceptsMessage?.(args[0]) === false ? false : super.emit(event, ...args);
    }

    /** Adds a reason, because `ws` closes with only a code when it receives a bad frame. */
    override close(code?: number, reason?: string | Buffer): void {
      const fault = code === TOO_LARGE ? `A frame is over ${limits.frameBytes} bytes` : 'The frame is malformed';
      super.close(code, reason ?? (code ? fault : undefined));
    }
  }
  const options = { noServer: true, clientTracking: false, maxPayload: limits.frameBytes, maxFragments: FRAGMENTS };
  const sockets = new WebSocketServer({ ...options, WebSocket: GuardedSocket });
  const pendingConnections = new PendingConnections({ ...PENDING_AUTH_LIMITS, ...limits }, limits.authTime ?? 0);
  const throttle = new HandshakeThrottle();
  /**
   * Connections that have not been upgraded yet: those to the listener's own port, and those that the throttle delays.
   */
  const notUpgraded = new WeakMap<Socket, PendingAccount>();
  const http: Server =
    server ?? createServer((_, response) => response.writeHead(426, { connection: 'close' }).end('WebSocket only\n'));
  let listening: Promise<void> | undefined;
  let unclaim: (() => void) | undefined;
  let isStopped = false;

  function countStream(stream: Socket): PendingAccount {
    const account = pendingConnections.open((reason) => {
      stream.destroy();
      onDrop?.(reason);
    });
    notUpgraded.set(stream, account);
    stream.once('close', account.leave);
    account.weigh(maxHeaderSize);
    return account;
  }

  function countSocket(socket: GuardedSocket, request: IncomingMessage, stream: Socket): void {
    notUpgraded.get(stream)?.leave();
    notUpgraded.delete(stream);
    if (!limits.pendingConnections) return onSocket(socket, request, { hold() {}, admit() {} });
    const account = pendingConnections.open((reason) => {
      socket.close(TRY_LATER, reason);
      socket.terminate();
      onDrop?.(reason);
    });
    let held = weightOf(request);
    let unfinished = 0;
    const weigh = (): boolean => account.weigh(held + unfinishedWeight(unfinished));
    // This runs after `ws` has read the chunk, so a message that came whole never counts as unfinished.
    const onData = (chunk: Buffer): void => {
      held += CHUNK_BYTES;
      unfinished += chunk.length;
      weigh();
    };
    socket.acceptsMessage = (message) => {
      held += parsedWeight(message);
      unfinished -= message.length;
      return weigh();
    };
    stream.on('data', onData);
    socket.once('close', account.leave);
    onSocket(socket, request, {
      hold: account.hold,
      admit() {
        account.leave();
        socket.acceptsMessage = undefined;
        stream.off('data', onData);
      },
    });
    weigh();
  }

  function onUpgrade(request: IncomingMessage, stream: Socket, head: Buffer): void {
    const written = stream.bytesWritten;
    const upgrade = (): void => {
      // Another library answered the request while it was waiting for the throttle.
      if (stream.bytesWritten > written) return notUpgraded.get(stream)?.leave();
      if (isStopped) stream.destroy();
      else sockets.handleUpgrade(request, stream, head, (socket) => countSocket(socket, request, stream));
    };
    if (throttle.enter(upgrade)) return;
    stream.on('error', () => {}).once('close', () => throttle.withdraw(upgrade));
    (notUpgraded.get(stream) ?? countStream(stream)).weigh(weightOf(request) + head.length);
  }

  return {
    http,
    async start() {
      unclaim = claimUpgrades(http, path, onUpgrade, onError);
      if (server) return;
      http.on('connection', countStream);
      await (listening = new Promise((resolve, reject) => {
        http.once('error', reject).listen(port, host, () => {
          http.off('error', reject).on('error', onError);
          resolve();
        });
      }));
    },
    async stop() {
      isStopped = true;
      unclaim?.();
      if (!listening) return;
      if (!http.listening) await listening.catch(() => {});
      await new Promise((resolve) => {
        http.close(resolve);
        http.closeAllConnections?.();
      });
    },
  };
}
