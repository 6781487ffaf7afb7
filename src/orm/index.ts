export { recordBridge } from './bridge.js';
export type {
  ModelDescription,
  ModelRecords,
  RecordAdapter,
  RecordCapabilities,
  RecordModule,
  RecordOptions,
  Records,
} from './bridge.js';
export type { RecordTransaction } from './held.js';
export type { RecordChange } from './shape.js';
export type {
  BeforeEvent,
  BeforeResult,
  BulkEvent,
  BulkOperation,
  Hide,
  RecordEvent,
  RecordEvents,
  Row,
} from './types.js';
