import WebSocket from 'isomorphic-ws';

/**
 * Returns the runtime's own WebSocket class if it has one, and otherwise the one from `isomorphic-ws`, which is `ws` on
 * Node. Each client looks it up anew, because a test environment or a polyfill may add the global late.
 */
export const platformWebSocket = (): (new (url: string) => any) | undefined =>
  globalThis.WebSocket ?? WebSocket ?? undefined;
