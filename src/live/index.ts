export { liveList } from './client/live-list.js';
export type { LiveList, LiveListOptions, LiveParams, LiveRows, LiveState } from './client/types.js';
