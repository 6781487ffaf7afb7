export { redisBridge } from './bridge.js';
export { redisLog } from './log.js';
export type { DeadEvent, GapEvent, RedisBridgeOptions, RedisClient, RedisLogOptions } from './types.js';
