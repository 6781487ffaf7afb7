/** How a store that outlives a process remembers how far each intake has filled it. It is no public API. */

export interface StoredCheckpoint {
  /** Changes whenever an intake gives up on what came before, and says so with a gap. */
  term: string;
  /** JSON text. Every event before it is in the store, or has been told as a gap. */
  position: string;
}

export interface CheckpointStore {
  read(key: string): Promise<StoredCheckpoint | undefined>;
  /** Stores `mark`, unless one of another term than `term` is there. Resolves with the one that is there afterwards. */
  write(key: string, term: string, mark: StoredCheckpoint): Promise<StoredCheckpoint>;
  /** Resolves when this process has read all that the store holds, so that a new client starts after it. */
  catchUp?(): Promise<void>;
}
