/** The contract between a socket server and the log that holds its outgoing events. */

/** A position in the log: just after the entry at `offset`, or the start of an empty log. */
export interface LogPosition {
  /** Identifies one lifetime of the log. It must change whenever old offsets become invalid, as after a restart. */
  epoch: string;
  /** At most 64 ASCII letters, digits, `-`, `_`, `.` or `:`. Only the log knows what it means. */
  offset: string;
}

/** A message for clients. A log must return every field unchanged. */
export interface LogEntry {
  /** The event's `meta.id`, or an id that the server generated. It is unique across all servers. */
  id: string;
  /** The event's name. It is empty in the server's own entries, such as evictions. */
  event: string;
  /** JSON text, which a log need not read. */
  data: string;
  /** The event's `meta.origin`, if an adapter brought it: other servers may then append the same event. */
  origin?: string;
  /** Which clients receive the entry, if not all of them. A log need not read it. */
  audience?: string;
}

export interface StoredEntry extends LogEntry {
  offset: string;
}

/** The callbacks through which a log tells its server about new entries. None of them throws. */
export interface LogFollower {
  /**
   * Receives the next entries, whichever server appended them. They must come in order, once each, with none missing.
   */
  entries(entries: readonly StoredEntry[]): void;
  /**
   * Entries were lost before they could be followed, or the epoch changed. `entries` carries on after `position`.
   * Connected clients get `rail.socket.gap` with this reason.
   */
  gap(position: LogPosition, reason: string): void;
  /** Receives a failure that the log recovers from by itself, such as a lost connection. It becomes a `rail.error`. */
  error(cause: unknown): void;
}

/**
 * An ordered log of outgoing events. A server sends its clients only what the log hands back. Servers whose logs share
 * a store therefore send the same events in the same order, and a client can resume on any of them. Each server needs
 * its own `SocketLog` object.
 */
export interface SocketLog {
  /**
   * Starts following the log at its current end, and resolves with that position. The follower receives every later
   * entry, possibly before this resolves. A rejection fails the server's attach. It may be called again after `close`.
   */
  open(follower: LogFollower): Promise<LogPosition>;

  /**
   * Appends entries in order. Once they are stored, it resolves with a position at or after the last of them. The
   * follower must receive them too, before or after that.
   *
   * A server makes one call at a time, with at most 4096 entries. After a rejection it backs off and calls again with
   * the same array, so a log that may have stored some of the entries must not store them twice. A shared log should
   * also skip an entry whose `id` and `event` it already has. Such an entry is an event that reached several servers,
   * or one that a client resent after its server died.
   */
  append(entries: readonly LogEntry[]): Promise<LogPosition>;

  /**
   * Resolves with up to `limit` entries that follow `after`, in order. An empty array means that there are none. It
   * must resolve with `undefined` if entries may be missing: the epoch differs, later entries were trimmed, or the
   * offset is malformed or past the end. `after` comes from a client, so it can hold any strings. A rejection makes
   * that client reconnect.
   */
  read(after: LogPosition, limit: number): Promise<readonly StoredEntry[] | undefined>;

  /** Below 0 if offset `a` comes before `b`, 0 if they are equal, else above 0. Both are valid in one epoch. */
  compare(a: string, b: string): number;

  /**
   * Optional, for a shared log. Updates a small record that every server can read: it sets the fields in `changes`,
   * removes those whose value is `undefined`, and keeps the record for `ttl` more milliseconds. Servers store there
   * since when a peer has been in each channel. Without this method and `loadSession`, a server has to believe a
   * client that comes from another server about that.
   */
  saveSession?(peerId: string, changes: ReadonlyMap<string, string | undefined>, ttl: number): Promise<void>;

  /** Resolves with the fields of a record that `saveSession` wrote, or with none. A rejection makes the client retry. */
  loadSession?(peerId: string): Promise<Iterable<readonly [string, string]>>;

  /** Stops following, and releases what `open` took. It is also called if `open` failed or has not resolved yet. */
  close(): void | Promise<void>;
}
