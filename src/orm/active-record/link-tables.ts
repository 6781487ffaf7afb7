/** The link tables of many-to-many relations. They have no model, so a write gives `bulk` under the table's name. */
import type { Records } from '../bridge/record-bridge.js';
import type { ModelTable } from './statements.js';

export const linkTable = (records: Records, name: string): ModelTable => ({
  events: records.model({ name, key: [] }),
  show: (row) => row,
  isTrashed: () => false,
});
