/** What a client may see of a row that an ORM has loaded. */
import type { RecordMetadata } from '../../../../internal/record-metadata.js';
import { isHidden } from '../../../../records/hidden-fields.js';
import type { Row } from '../../../../records/types.js';

export type OrmModel = NonNullable<ReturnType<RecordMetadata['model']>>;

/**
 * Returns why the field at a dotted `path` must not be sent, if there is a reason. A related row has its own hidden
 * fields and its own tenant, and its changes do not reach the list.
 */
export function reasonToOmit({ hidden, relations }: OrmModel, path: string): string | undefined {
  if (isHidden(hidden, path)) return 'hidden';
  if (relations.some((relation) => path === relation || path.startsWith(`${relation}.`))) return 'a relation';
}

/** Returns a function that copies a row without such fields. It looks into embedded objects, but not into JSON. */
export function rowRedactor(model: OrmModel): (row: Row) => Row {
  const paths = [...model.hidden, ...model.relations.map((path) => path.toLowerCase())];
  const nested = paths.filter((path) => path.includes('.'));
  const containsOmittedField = (path: string): boolean =>
    nested.some((inner) => inner.startsWith(`${path.toLowerCase()}.`));

  function copy(holder: Row, prefix: string): Row {
    const shown = Object.entries(holder).filter(([field]) => !reasonToOmit(model, prefix + field));
    return Object.fromEntries(
      shown.map(([field, value]) => {
        const isEmbedded = value && typeof value === 'object' && containsOmittedField(prefix + field);
        return [field, isEmbedded ? copy(value as Row, `${prefix}${field}.`) : value];
      }),
    );
  }
  return (row) => copy(row, '');
}
