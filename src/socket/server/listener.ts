/** Takes WebSocket connections, on a port of its own or beside an application's HTTP routes. */
import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocket, WebSocketServer } from 'ws';
import { TOO_LARGE } from '../protocol.js';

/** Marks the upgrade listeners of socket servers, with the test of whether one wants a request. */
const WANTS = Symbol.for('rail.socket.wants');

interface Place {
  port?: number | undefined;
  host: string;
  server?: Server | undefined;
  path?: string | undefined;
  limits: { frameBytes: number };
}

export interface Listener {
  http: Server;
  /** Resolves once it listens. */
  start(): Promise<void>;
  /** Takes no more connections. Resolves once its own port, if it has one, is free. */
  stop(): Promise<void>;
}

export function createListener(
  { port, host, server, path, limits }: Place,
  onSocket: (socket: WebSocket, request: IncomingMessage) => void,
  onError: (cause: unknown) => void,
): Listener {
  /** `ws` closes on a bad frame with a code alone. */
  class ExplainingSocket extends WebSocket {
    override close(code?: number, reason?: string | Buffer): void {
      const fault = code === TOO_LARGE ? `A frame is over ${limits.frameBytes} bytes` : 'The frame is malformed';
      super.close(code, reason ?? (code ? fault : undefined));
    }
  }
  const sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: limits.frameBytes,
    WebSocket: ExplainingSocket,
  });
  const http: Server =
    server ?? createServer((_, response) => response.writeHead(426, { connection: 'close' }).end('WebSocket only\n'));
  const wants = (request: IncomingMessage): boolean => path === undefined || request.url?.split('?')[0] === path;
  let listening: Promise<void> | undefined;

  const onUpgrade = Object.assign(
    (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
      const listeners: any[] = http.listeners('upgrade');
      const taker = listeners.find((listener) => listener[WANTS]?.(request));
      if (taker === onUpgrade) return sockets.handleUpgrade(request, stream, head, onSocket);
      // Node leaves an upgrade open once anything listens for it, so one of us must turn away what nobody wants.
      if (taker || listeners[0] !== onUpgrade || !listeners.every((listener) => listener[WANTS])) return;
      stream.on('error', () => {});
      stream.end('HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n', () => stream.destroy());
    },
    { [WANTS]: wants },
  );

  return {
    http,
    async start() {
      http.on('upgrade', onUpgrade);
      if (server) return;
      await (listening = new Promise((resolve, reject) => {
        http.once('error', reject).listen(port, host, () => {
          http.off('error', reject).on('error', onError);
          resolve();
        });
      }));
    },
    async stop() {
      http.off('upgrade', onUpgrade);
      if (!listening) return;
      if (!http.listening) await listening.catch(() => {});
      await new Promise((resolve) => {
        http.close(resolve);
        http.closeAllConnections?.();
      });
    },
  };
}
