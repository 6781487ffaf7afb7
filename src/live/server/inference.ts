/** Infers each list's params and rows from the definitions that are given to `liveLists`. This file has only types. */
import type { Params } from '../protocol.js';
import type { LiveListDefinition, LiveLists, LiveParamsSchema, LiveQueryDefinition, LiveQueryResult } from './types.js';

type SchemaTypes<Schema extends LiveParamsSchema> = NonNullable<Schema['~standard']['types']>;

/** What a list's functions get on the server. */
type CheckedParams<Schema> = Schema extends LiveParamsSchema ? SchemaTypes<Schema>['output'] : Params;

type Definition<User, Schema> = { params?: Schema; fields?: readonly FieldName[] } & (
  | (Omit<LiveListDefinition<User, CheckedParams<Schema>>, 'fields'> & { query?: undefined })
  | (LiveQueryDefinition<User, CheckedParams<Schema>> & { where?: undefined; fields?: undefined })
);

type KnownKey = keyof LiveListDefinition | keyof LiveQueryDefinition;

/**
 * TypeScript infers one type for each key of a mapped type, and must know a list's schema before it can check the
 * list's functions. So the schemas are inferred first, and the functions' results come from `Given`, the whole object.
 */
export type DefinitionsOf<User, Schemas, Given> = {
  readonly [Name in keyof Schemas]: Definition<User, Schemas[Name]>;
} & Given;

/** Any string. The literal member makes TypeScript keep the names in `fields` as literal types. */
type FieldName = 'id' | (string & {});

/** Refuses a misspelt key, which TypeScript does not notice in an object whose type it is inferring. */
export type WithKnownKeys<Given> = {
  readonly [Name in keyof Given]: { readonly [Key in keyof Given[Name]]: Key extends KnownKey ? unknown : never };
};

/** An instance that the codec does not know, such as a decimal, arrives as what its `toJSON` returns. */
type Received<Value> = Value extends Date | URL | Uint8Array
  ? Value
  : Value extends { toJSON(): infer Json }
    ? Json
    : Value;

type QueryRow<Result> =
  Result extends LiveQueryResult<infer Row> ? { [Field in keyof Row]: Received<Row[Field]> } : never;

type RowOf<Given> = Given extends { query(...args: any[]): infer Result }
  ? 0 extends 1 & Awaited<Result>
    ? Record<string, any>
    : QueryRow<Awaited<Result>>
  : Record<Given extends { fields: readonly (infer Field extends string)[] } ? Field : string, any>;

/** What a client passes. */
type ParamsOf<Given> = Given extends { params: infer Schema extends LiveParamsSchema }
  ? SchemaTypes<Schema>['input']
  : Partial<Params>;

/** A `liveLists` module whose type carries its lists to the client, through `LiveTypes`. */
export interface InferredLiveLists<Given> extends LiveLists {
  /** This exists only as a type. */
  readonly '~lists'?: { [Name in keyof Given]: { params: ParamsOf<Given[Name]>; row: RowOf<Given[Name]> } };
}
