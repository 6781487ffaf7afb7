import WebSocket from 'isomorphic-ws';

/**
 * Recognises Node's own class by its source, so that a class which a test or polyfill has installed is not taken for it.
 * It cannot abort a connection: after closing over a dead network, its socket keeps the process running.
 */
const isNodeBuiltin = (given: unknown): boolean =>
  !!globalThis.process?.versions?.undici && !('Deno' in globalThis) && `${given}`.includes('webidl');

/**
 * Returns the runtime's own WebSocket class, except on Node, where it returns `ws` through `isomorphic-ws`. Each client
 * looks it up anew, because a test environment or a polyfill may add the global late.
 */
export function platformWebSocket(): (new (url: string) => any) | undefined {
  const own = globalThis.WebSocket;
  return own && !isNodeBuiltin(own) ? own : (WebSocket ?? own);
}
