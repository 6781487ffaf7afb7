import type { Row } from './types.js';

/** Reads a field by its name, or by a dotted path into an embedded object. */
export const valueAt = (row: Row, path: string): unknown =>
  path in row ? row[path] : path.split('.').reduce<any>((value, part) => value?.[part], row);
