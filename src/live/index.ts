export { liveList } from './client/list.js';
export type { LiveList, LiveListOptions, LiveParams, LiveRows, LiveState } from './client/types.js';
