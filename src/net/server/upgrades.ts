/** Shares an HTTP server's upgrade requests with other socket servers, and with libraries such as socket.io and Vite. */
import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { RailError } from '../../index.js';
import { WANTS_UPGRADE } from '../../internal/symbols.js';

/** Milliseconds to wait for another listener that answers late. socket.io ends unanswered upgrades after 1000. */
const GRACE = 300;

const pathOf = (request: IncomingMessage): string | undefined => request.url?.split('?')[0];

/** Recognises the requests of socket.io, Vite, GraphQL subscriptions and Next.js, which may be answered late. */
function isForOtherLibrary({ headers, url = '' }: IncomingMessage): boolean {
  const query = new URLSearchParams(url.slice(url.indexOf('?') + 1));
  const protocol = headers['sec-websocket-protocol'] ?? '';
  return query.has('EIO') || /^\/(_next|socket\.io|engine\.io)\//.test(url) || /^(vite-|graphql-)/.test(protocol);
}

/**
 * Calls `take` with the upgrade requests for `path`. Without a path, it takes the requests that no other listener
 * answers. Returns a function that stops listening.
 */
export function claimUpgrades(
  http: Server,
  path: string | undefined,
  take: (request: IncomingMessage, stream: Socket, head: Buffer) => void,
  onConflict: (error: RailError) => void,
): () => void {
  const wants = (request: IncomingMessage): boolean => path === undefined || pathOf(request) === path;
  let stopped = false;

  /** Node gives a request to every listener, and `ws` throws if two of them answer. So the others go first. */
  function takeIfUnanswered(request: IncomingMessage, stream: Socket, head: Buffer): void {
    if (path === undefined && isForOtherLibrary(request)) return;
    // The count is above 0 if the connection has served HTTP requests before this one.
    const written = stream.bytesWritten;
    const decide = (): void => {
      const isAnswered = stream.bytesWritten > written || !stream.writable;
      if (!isAnswered) return stopped ? void stream.destroy() : take(request, stream, head);
      if (path === undefined) return;
      const message = `Another 'upgrade' listener of the HTTP server answered for '${path}'. Make it leave that path alone.`;
      onConflict(new RailError('INVALID_OPTION', message));
    };
    stream.on('error', () => {});
    if (path !== undefined || pathOf(request) === '/') process.nextTick(decide);
    else setTimeout(decide, GRACE);
  }

  const onUpgrade = Object.assign(
    (request: IncomingMessage, stream: Socket, head: Buffer): void => {
      // In the order in which the socket servers were attached.
      const listeners: any[] = http.listeners('upgrade').reverse();
      const isShared = listeners.some((listener) => !listener[WANTS_UPGRADE]);
      const claimant = listeners.find((listener) => listener[WANTS_UPGRADE]?.(request));
      if (claimant === onUpgrade)
        return isShared ? takeIfUnanswered(request, stream, head) : take(request, stream, head);
      // Node leaves an upgrade open as soon as anything listens for it, so one server must reject unwanted requests.
      if (claimant || isShared || listeners[0] !== onUpgrade) return;
      stream.on('error', () => {});
      stream.end('HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n', () => stream.destroy());
    },
    { [WANTS_UPGRADE]: wants },
  );
  // Prepended, so that it sees the stream before another listener writes to it.
  http.prependListener('upgrade', onUpgrade);
  return () => {
    stopped = true;
    http.off('upgrade', onUpgrade);
  };
}
