export { record, type RecordOptions } from './record.js';
export { replay, type ReplayOptions, type Replayed } from './replay.js';
export { swap } from './swap.js';
export { loadTape, type Tape } from './tape.js';
export type { Expected, TapeEntry } from './types.js';
