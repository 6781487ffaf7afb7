import type { Message } from '../index.js';

/** An issue as a schema library reports it. Valibot adds `input` and `received`. */
export interface StandardIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: unknown })[] | undefined;
  readonly input?: unknown;
  readonly received?: unknown;
}

export interface StandardResult {
  readonly value?: unknown;
  readonly issues?: readonly StandardIssue[] | undefined;
}

/** The part of Standard Schema version 1 that Rail uses. */
export interface StandardSchema {
  readonly '~standard': {
    readonly vendor: string;
    readonly validate: (value: unknown) => StandardResult | Promise<StandardResult>;
    readonly types?: { readonly input: unknown; readonly output: unknown } | undefined;
  };
}

/** Schemas by event name or pattern. */
export type Schemas = Readonly<Record<string, StandardSchema>>;

/** Chooses the schema for a message, or none. */
export type SchemaPicker = (message: Message) => StandardSchema | null | undefined;

export interface ValidateOptions {
  /** Refuse events that have no schema, with `UNDECLARED_EVENT`. Default `false`. */
  strict?: boolean;
}

/** One of the `issues` of an `INVALID_PAYLOAD` error. */
export interface PayloadIssue {
  /** The keys and indexes that lead to the value; empty for the data as a whole. */
  path: (string | number)[];
  message: string;
}

/** The event names that a pattern matches, as closely as a template literal type can express them. */
type NamesOf<Pattern> = Pattern extends `${infer Head}{${string}}${infer Rest}`
  ? NamesOf<`${Head}*${Rest}`>
  : Pattern extends `${infer Head}*${infer Rest}`
    ? `${Head}${string}${NamesOf<Rest>}`
    : Pattern;

/** The event map of a set of schemas. It has their output types, or their input types with `'input'`. */
export type EventsOf<Declared extends Schemas, Side extends 'input' | 'output' = 'output'> = {
  -readonly [Key in keyof Declared & string as NamesOf<Key>]: NonNullable<Declared[Key]['~standard']['types']>[Side];
};
