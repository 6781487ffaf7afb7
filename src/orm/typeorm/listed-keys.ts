/** Finds the primary keys that the conditions of a TypeORM query builder list. */
import type { Row } from '../../records/types.js';
import type { TypeormTable } from './table.js';

/** Two lists for the parts of a composite key multiply. Beyond this many combinations, the rows count as unknown. */
const MAX_COMBINATIONS = 100_000;

/** Every row that a condition matches has the values of at least one alternative. An empty one allows any row. */
type Alternatives = Row[];

function both(left: Alternatives, right: Alternatives): Alternatives {
  if (left.length > 1 && right.length > 1 && left.length * right.length > MAX_COMBINATIONS) return left;
  return left.flatMap((first) => right.map((second) => ({ ...second, ...first })));
}

/** `where` is in the form in which a builder stores it. `fields` gives the key's field for a property path. */
function alternativesOf(where: any, fields: Map<string, string>, parameters: Row): Alternatives {
  if (where.operator === 'brackets') return alternativesOf(where.condition, fields, parameters);
  if (!Array.isArray(where)) {
    const [path, ...values] = where.parameters ?? [];
    const field = ['equal', 'in'].includes(where.operator) && fields.get(path);
    return field ? values.map((value: unknown) => ({ [field]: parameters[String(value).slice(1)] })) : [{}];
  }
  const groups: Alternatives[] = [[{}]];
  for (const [index, { type, condition }] of where.entries()) {
    // SQL text might contain an OR, which would change the meaning of the conditions around it.
    if (typeof condition === 'string') return [{}];
    if (type === 'or' && index) groups.push([{}]);
    groups.push(both(groups.pop()!, alternativesOf(condition, fields, parameters)));
  }
  return groups.flat();
}

/** The keys of all rows that the builder's statement could affect, or `undefined` if it does not list them. */
export function listedKeys(builder: any, { metadata, key }: TypeormTable): Row[] | undefined {
  const fields = new Map<string, string>(
    metadata.primaryColumns.map((column: any, index: number) => [column.propertyPath, key[index]]),
  );
  const keys = alternativesOf(builder.expressionMap.wheres, fields, builder.getParameters());
  return keys.every((row) => key.every((field) => field in row)) ? keys : undefined;
}
