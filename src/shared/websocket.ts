import * as ws from 'ws';

/**
 * The runtime's own WebSocket class, else that of `ws`, which only the builds for Node import. It is looked up for
 * each client, since a test environment or a polyfill may add one late.
 */
export const platformWebSocket = (): (new (url: string) => any) | undefined => globalThis.WebSocket ?? ws.WebSocket;
