/**
 * The contract by which a shared store, such as a Redis stream, records how far each source has written to it. This is
 * not public API. delivery/checkpoint.ts explains how it is used.
 */

export interface StoredCheckpoint {
  /**
   * A random id that changes whenever a source stores a gap because it could not continue from the previous position.
   */
  term: string;
  /** JSON text. Every event before this position is in the store, or is covered by a gap. */
  position: string;
}

export interface CheckpointStore {
  read(key: string): Promise<StoredCheckpoint | undefined>;
  /**
   * Stores `checkpoint`, unless the stored one has a term other than `term`. Resolves with whichever is stored
   * afterwards.
   */
  write(key: string, term: string, checkpoint: StoredCheckpoint): Promise<StoredCheckpoint>;
  /** Resolves when this process has read everything in the store, so that a new client starts after it. */
  catchUp?(): Promise<void>;
}
