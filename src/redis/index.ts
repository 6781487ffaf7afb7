export { redisBridge } from './bridge/bridge.js';
export { redisLog } from './socket-log.js';
export type { DeadEvent, GapEvent, RedisBridgeOptions, RedisClient, RedisLogOptions } from './types.js';
