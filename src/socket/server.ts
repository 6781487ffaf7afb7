export { socketServer } from './server/module.js';
export type { LogEntry, LogFollower, LogPosition, SocketLog, StoredEntry } from './server/log.js';
export type {
  ChannelGuard,
  Peer,
  ServerLimits,
  SocketServer,
  SocketServerOptions,
  SocketTypes,
} from './server/types.js';
