export { recordBridge } from './bridge/record-bridge.js';
export type { ModelDescription, ModelRecords, RecordAdapter, RecordOptions, Records } from './bridge/record-bridge.js';
export type { RecordTransaction } from './bridge/transaction-buffer.js';
export type { RecordChange } from './bridge/record-events.js';
export type {
  BeforeEvent,
  BeforeResult,
  BulkEvent,
  BulkOperation,
  Hide,
  RecordEvent,
  RecordEvents,
  Row,
} from '../records/types.js';
export type { RecordCapabilities, RecordModule } from '../records/record-module.js';
