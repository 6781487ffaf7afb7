export { socketServer } from './server/module.js';
export type { LogEntry, LogFollower, LogPosition, SocketLog, StoredEntry } from './server/log.js';
export type { Peer, ServerLimits, SocketServer, SocketServerOptions } from './server/types.js';
