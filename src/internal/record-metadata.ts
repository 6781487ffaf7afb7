/** Describes a record module's events to other parts of Rail, so that rows they load can be given the same shape. */

export interface RecordMetadata {
  readonly prefix: string;
  /** Whether an event can be emitted before its write is committed. */
  readonly isEarly: boolean;
  /** Whether the ORM treats an array in a `where` as SQL's IN. */
  readonly takesLists: boolean;
  /** The most connections that the ORM's pool opens, if the adapter can tell. */
  readonly poolSize?: number | undefined;
  /**
   * Describes a model by its name in events, or returns `undefined` if it is not watched. It works once the module is
   * attached. The names in `hidden` are in lower case.
   */
  model(
    name: string,
  ): { key: readonly string[]; hidden: ReadonlySet<string>; relations: readonly string[] } | undefined;
}

/** A model's name in events. */
export const eventNameOf = (name: string): string => name[0]!.toLowerCase() + name.slice(1);
