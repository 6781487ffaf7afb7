export { validate } from './validate.js';
export type { EventsOf, PayloadIssue, SchemaPicker, Schemas, StandardSchema, ValidateOptions } from './types.js';
