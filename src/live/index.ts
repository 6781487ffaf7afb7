export { liveList } from './client/live-list.js';
export type { LiveList, LiveListOptions, LiveParams, LiveRow, LiveRows, LiveState, LiveTypes } from './client/types.js';
