export { useEvent } from './use-event.js';
export { useLiveList, type UseLiveListOptions, type UseLiveListResult } from './use-live-list.js';
export { useSocketState } from './use-socket-state.js';
