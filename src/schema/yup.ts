/**
 * Yup's Standard Schema `validate` is always asynchronous, which `emit` cannot use. So Yup's own methods are called
 * instead.
 */
import type { StandardIssue, StandardResult, StandardSchema } from './types.js';

interface YupSchema extends StandardSchema {
  validate(value: unknown, options: object): Promise<unknown>;
  validateSync(value: unknown, options: object): unknown;
}

interface YupError extends Error {
  path?: string;
  errors: unknown[];
  inner: YupError[];
  params?: { value?: unknown };
}

const PATH_SEGMENT = /\["(.*?)"\]|\[(\d+)\]|[^.[\]]+/g;

/** Where Yup's own messages begin to quote the value. */
const QUOTATION = /(, but the final value was|\. The validated value was| for value): `[^]*/;

export const isYup = (schema: StandardSchema): schema is YupSchema => '__isYupSchema__' in schema;

const pathOf = (text = ''): PropertyKey[] =>
  [...text.matchAll(PATH_SEGMENT)].map(([plain, quoted, index]) => quoted ?? (index ? Number(index) : plain));

const issuesOf = ({ inner, errors, path, params }: YupError): StandardIssue[] =>
  inner.length
    ? inner.flatMap(issuesOf)
    : errors.map((message) => ({
        // An application's locale may give objects, for translation later.
        message: typeof message === 'string' ? message.replace(QUOTATION, '') : 'Invalid value',
        path: pathOf(path),
        input: params?.value,
      }));

function failure(error: unknown): StandardResult {
  if ((error as YupError | undefined)?.name !== 'ValidationError') throw error;
  return { issues: issuesOf(error as YupError) };
}

export const runYup = (schema: YupSchema, data: unknown): Promise<StandardResult> =>
  schema.validate(data, { abortEarly: false }).then((value) => ({ value }), failure);

/** Returns `undefined` if the schema turns out to have an asynchronous test. */
export function runYupSync(schema: YupSchema, data: unknown): StandardResult | undefined {
  try {
    return { value: schema.validateSync(data, { abortEarly: false }) };
  } catch (error) {
    // Yup identifies this case only by its message.
    if (error instanceof Error && error.message.includes('returned a Promise during a synchronous')) return;
    return failure(error);
  }
}
