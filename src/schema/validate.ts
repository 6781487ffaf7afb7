import { matcher, RailError, type Message, type Middleware } from '../index.js';
import { checkKeys, checkOption } from '../util/option-checks.js';
import { validationError } from './validation-error.js';
import type { SchemaPicker, Schemas, StandardResult, StandardSchema, ValidateOptions } from './types.js';
import { isYup, runYup, runYupSync } from './yup.js';

const isSchema = (value: unknown): value is StandardSchema =>
  typeof (value as StandardSchema | undefined)?.['~standard']?.validate === 'function';

const isPending = (result: object): result is Promise<StandardResult> => 'then' in result;

function checkSchema(schema: unknown, event: string): asserts schema is StandardSchema {
  if (isSchema(schema)) return;
  throw new RailError('INVALID_OPTION', `The schema for '${event}' is not a Standard Schema: it has no '~standard'`);
}

const withDots = (name: string): string => name.replace(/:/g, '.');

function pickerOf(schemas: Schemas | StandardSchema | SchemaPicker): SchemaPicker {
  // This check comes first, because some libraries' schemas are functions.
  if (isSchema(schemas)) return () => schemas;
  if (typeof schemas === 'function') {
    return (message) => {
      const schema = schemas(message);
      if (schema != null) checkSchema(schema, message.event);
      return schema;
    };
  }
  checkOption(
    Object.prototype.toString.call(schemas) === '[object Object]',
    'schemas',
    'an object of schemas by event, one schema, or a function that picks one',
  );
  const exact = new Map<string, StandardSchema>();
  const byDottedName = new Map<string, StandardSchema>();
  const patterns: { matches: (event: string) => boolean; schema: StandardSchema }[] = [];
  for (const [key, schema] of Object.entries(schemas)) {
    checkSchema(schema, key);
    if (/[*{}]/.test(key)) patterns.push({ matches: matcher(key), schema });
    else {
      exact.set(key, schema);
      if (!byDottedName.has(withDots(key))) byDottedName.set(withDots(key), schema);
    }
  }
  // Wildcard listeners treat `.` and `:` alike, so a remote sender must not avoid a schema by swapping them.
  return ({ event, meta }) =>
    exact.get(event) ??
    (meta.origin === undefined ? undefined : byDottedName.get(withDots(event))) ??
    patterns.find(({ matches }) => matches(event))?.schema;
}

function runSync(schema: StandardSchema, { event, data }: Message): StandardResult {
  const result = isYup(schema) ? runYupSync(schema, data) : schema['~standard'].validate(data);
  if (result && !isPending(result)) return result;
  // Nothing awaits this result, so its failure must not become an unhandled rejection.
  result?.then(undefined, () => {});
  throw new RailError(
    'ASYNC_SCHEMA',
    `The schema for '${event}' is asynchronous, and emit() cannot wait for it. Use emitAsync() or request()`,
    { event },
  );
}

const run = (schema: StandardSchema, data: unknown): StandardResult | Promise<StandardResult> =>
  isYup(schema) ? runYup(schema, data) : schema['~standard'].validate(data);

/**
 * Returns middleware that checks event data against Standard Schemas (Zod, Valibot, Yup and others), and passes the
 * parsed value to listeners. Invalid data throws `INVALID_PAYLOAD`, with `issues`, to the emitter. The schema for an
 * exact name is preferred, and otherwise that of the first matching pattern.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { validate } from 'rail-bus/schema';
 * import { z } from 'zod';
 *
 * const rail = new Rail();
 * rail.use(validate({ 'user.created': z.object({ name: z.string() }) }));
 * ```
 */
export function validate(schemas: Schemas | StandardSchema | SchemaPicker, options: ValidateOptions = {}): Middleware {
  checkKeys(options, ['strict']);
  const { strict = false } = options;
  checkOption(typeof strict === 'boolean', 'strict', 'a boolean');
  const pick = pickerOf(schemas);

  return (message, next) => {
    const { event, data, meta } = message;
    const schema = pick(message);
    if (!schema) {
      if (!strict) return next();
      throw new RailError('UNDECLARED_EVENT', `'${event}' has no schema, and validation is strict`, { event });
    }
    const proceed = ({ value, issues }: StandardResult): unknown => {
      if (issues) throw validationError(event, data, issues);
      message.data = value;
      return next();
    };
    const result = meta.kind === 'emit' ? runSync(schema, message) : run(schema, data);
    return isPending(result) ? result.then(proceed) : proceed(result);
  };
}
