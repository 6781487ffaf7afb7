/** Checks a client's params against the list's Standard Schema. */
import type { Params } from '../../protocol.js';
import type { ListDefinition } from '../definition.js';
import { ListRefusal } from '../failure.js';

interface ParamIssue {
  message: string;
  path?: readonly (PropertyKey | { key: PropertyKey })[];
}

function describeIssue({ message, path = [] }: ParamIssue): string {
  const keys = [...path].map((part) => String(typeof part === 'object' ? part.key : part));
  return keys.length ? `${keys.join('.')}: ${message}` : message;
}

/** Resolves with the schema's output. Rejects with a `ListRefusal` if they are not valid. */
export async function checkParams({ name, params: schema }: ListDefinition, params: Params): Promise<unknown> {
  if (!schema) return params;
  const result = (await schema['~standard'].validate({ ...params })) as { value?: unknown; issues?: ParamIssue[] };
  if (!result.issues) return result.value;
  const message = `The params of list '${name}' are not valid. ${[...result.issues].map(describeIssue).join('; ')}`;
  throw new ListRefusal({ code: 'INVALID_PARAMS', message });
}
