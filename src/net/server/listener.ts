/** Takes WebSocket connections, on a port of its own or beside an application's HTTP routes. */
import { createServer, maxHeaderSize, type IncomingMessage, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import { parsedWeight } from '../../codec/decode-limits.js';
import { TOO_LARGE, TRY_LATER } from '../close-codes.js';
import {
  PENDING_AUTH_LIMITS,
  PendingConnections,
  type Account,
  type PendingConnection,
  type PendingAuthLimits,
} from './pending-auth.js';
import { HandshakeThrottle } from './handshake-throttle.js';
import { claimUpgrades } from './upgrades.js';

/** What the object for one header, or for one read from the network, takes beside its bytes. */
const HEADER_BYTES = 32;
const CHUNK_BYTES = 512;

/** A message may come in this many fragments, each as short as 7 bytes and held in an object of about 112. */
const FRAGMENTS = 16_384;
const unfinishedWeight = (bytes: number): number => Math.max(0, bytes + 112 * Math.min(bytes / 7, FRAGMENTS));

const weightOf = ({ rawHeaders, url }: IncomingMessage): number =>
  rawHeaders.reduce((sum, text) => sum + HEADER_BYTES + text.length, url?.length ?? 0);

interface Place {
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
  /** Takes no more connections. Resolves once its own port, if it has one, is free. */
  stop(): Promise<void>;
}

/** `onDrop` hears of each stranger that is dropped to stay within the limits. */
export function createWebSocketListener(
  { port, host, server, path, limits }: Place,
  onSocket: (socket: WebSocket, request: IncomingMessage, stranger: PendingConnection) => void,
  onError: (cause: unknown) => void,
  onDrop?: (reason: string) => void,
): WebSocketListener {
  class GuardedSocket extends WebSocket {
    /** While it is a stranger: whether a message may be passed on. */
    gate: ((message: Buffer) => boolean) | undefined;

    override emit(event: string | symbol, ...args: any[]): boolean {
      return event === 'message' && this.gate?.(args[0]) === false ? false : super.emit(event, ...args);
    }

    /** `ws` closes on a bad frame with a code alone. */
    override close(code?: number, reason?: string | Buffer): void {
      const fault = code === TOO_LARGE ? `A frame is over ${limits.frameBytes} bytes` : 'The frame is malformed';
      super.close(code, reason ?? (code ? fault : undefined));
    }
  }
  const options = { noServer: true, clientTracking: false, maxPayload: limits.frameBytes, maxFragments: FRAGMENTS };
  const sockets = new WebSocketServer({ ...options, WebSocket: GuardedSocket });
  const strangers = new PendingConnections({ ...PENDING_AUTH_LIMITS, ...limits }, limits.authTime ?? 0);
  const turnstile = new HandshakeThrottle();
  /** Connections that are no WebSocket yet: those to its own port, and those that wait at the turnstile. */
  const callers = new WeakMap<Socket, Account>();
  const http: Server =
    server ?? createServer((_, response) => response.writeHead(426, { connection: 'close' }).end('WebSocket only\n'));
  let listening: Promise<void> | undefined;
  let unclaim: (() => void) | undefined;
  let isStopped = false;

  function countCaller(stream: Socket): Account {
    const account = strangers.open((reason) => {
      stream.destroy();
      onDrop?.(reason);
    });
    callers.set(stream, account);
    stream.once('close', account.leave);
    account.weigh(maxHeaderSize);
    return account;
  }

  function countSocket(socket: GuardedSocket, request: IncomingMessage, stream: Socket): void {
    callers.get(stream)?.leave();
    callers.delete(stream);
    if (!limits.strangers) return onSocket(socket, request, { hold() {}, admit() {} });
    const account = strangers.open((reason) => {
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
    socket.gate = (message) => {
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
        socket.gate = undefined;
        stream.off('data', onData);
      },
    });
    weigh();
  }

  function take(request: IncomingMessage, stream: Socket, head: Buffer): void {
    const written = stream.bytesWritten;
    const upgrade = (): void => {
      // Another library answered while it waited.
      if (stream.bytesWritten > written) return callers.get(stream)?.leave();
      if (isStopped) stream.destroy();
      else sockets.handleUpgrade(request, stream, head, (socket) => countSocket(socket, request, stream));
    };
    if (turnstile.enter(upgrade)) return;
    stream.on('error', () => {}).once('close', () => turnstile.withdraw(upgrade));
    (callers.get(stream) ?? countCaller(stream)).weigh(weightOf(request) + head.length);
  }

  return {
    http,
    async start() {
      unclaim = claimUpgrades(http, path, take, onError);
      if (server) return;
      http.on('connection', countCaller);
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
