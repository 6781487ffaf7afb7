export { socketServer } from './module.js';
export { segment } from '../segment.js';
export type { LogEntry, LogFollower, LogPosition, SocketLog, StoredEntry } from '../../internal/socket-log.js';
export type { ChannelGuard, Peer, ServerLimits, SocketServer, SocketServerOptions, SocketTypes } from './types.js';
