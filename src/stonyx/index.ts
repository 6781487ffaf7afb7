// For the types of the status events.
import '../socket/client/types.js';

export { stonyxClient, type StonyxClient, type StonyxClientLimits, type StonyxClientOptions } from './client.js';
export { stonyxEvents, type StonyxEvents } from './events.js';
