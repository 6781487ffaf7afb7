import { WebSocket } from 'ws';

/**
 * The runtime's own WebSocket class, else that of `ws`, which the builds for browsers leave out. It is looked up for
 * each client, since a test environment or a polyfill may add one late.
 */
export const platformWebSocket = (): (new (url: string) => any) | undefined => globalThis.WebSocket ?? WebSocket;
