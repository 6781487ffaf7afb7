/** What a record module tells other parts of Rail about its events, so that rows loaded elsewhere can match them. */

export interface RecordMetadata {
  readonly prefix: string;
  /** Whether an event may come before its write is committed. */
  readonly isEarly: boolean;
  /** Whether its ORM reads a list of values in a `where` as any of them. */
  readonly takesLists: boolean;
  /** By the name in events, once attached. `hidden` is in lower case. Nothing for a model that is not watched. */
  model(
    name: string,
  ): { key: readonly string[]; hidden: ReadonlySet<string>; relations: readonly string[] } | undefined;
}

/** A model's name in events. */
export const eventNameOf = (name: string): string => name[0]!.toLowerCase() + name.slice(1);
