export { socketClient } from './client/module.js';
export type { ClientLimits, Membership, SocketClient, SocketClientOptions } from './client/types.js';
export { portLink } from './port-link.js';
export type { Port, PortLinkOptions } from './port-link.js';
export { segment } from './segment.js';
