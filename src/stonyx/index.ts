// This import declares the types of the `rail.socket.*` events.
import '../socket/client/types.js';

export { stonyxClient } from './client/index.js';
export type { StonyxClient, StonyxClientLimits, StonyxClientOptions } from './client/options.js';
export { stonyxEvents, type StonyxEvents } from './events/index.js';
