export { batch, type BatchOptions } from './batch.js';
export { debounce, type DebounceOptions } from './debounce.js';
export { queue, type Queued, type QueueFailure, type QueueOptions } from './queue.js';
export { rateLimit, type RateLimitOptions } from './rate-limit.js';
export { throttle, type ThrottleOptions } from './throttle.js';
export type { Wrapped } from './wrapper.js';
