/** How a store that outlives a process remembers how far each intake has filled it. It is no public API. */

/** A log that keeps marks has them under this key. */
export const MARKS: unique symbol = Symbol.for('rail.marks');

export interface Mark {
  /** Changes whenever an intake gives up on what came before, and says so with a gap. */
  term: string;
  /** JSON text. Every event before it is in the store, or has been told as a gap. */
  position: string;
}

export interface Marks {
  read(key: string): Promise<Mark | undefined>;
  /** Stores `mark`, unless one of another term than `term` is there. Resolves with the one that is there afterwards. */
  write(key: string, term: string, mark: Mark): Promise<Mark>;
  /** Resolves when this process has read all that the store holds, so that a new client starts after it. */
  catchUp?(): Promise<void>;
}
