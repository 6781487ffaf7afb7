import type { RailModule } from '../index.js';

/** What an adapter can promise with its ORM. */
export interface RecordCapabilities {
  /** Events wait for the commit of a transaction. */
  readonly afterCommit: boolean;
  /** There are before-events, which can veto and patch. */
  readonly before: boolean;
  /** Saving a loaded row always gives `previous` and `changed`. */
  readonly previous: boolean;
}

/** A module that emits record events: an ORM adapter or the PostgreSQL feed. */
export interface RecordModule extends RailModule {
  readonly capabilities: RecordCapabilities;
}
