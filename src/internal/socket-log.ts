/** The contract between a socket server and the log that holds its outgoing events. */

/** A place in the log: just after the entry at `offset`, or the start of an empty log. */
export interface LogPosition {
  /** Names one life of the log. It changes whenever offsets stop meaning what they did, as after a restart. */
  epoch: string;
  /** At most 64 ASCII letters, digits, `-`, `_`, `.` or `:`. Only the log knows what it means. */
  offset: string;
}

/** Something on its way to clients. A log gives back every field as it got it. */
export interface LogEntry {
  /** The event's `meta.id`, or one that the server made up, unique among all servers. */
  id: string;
  /** The event's name; empty for the reply to a request. */
  event: string;
  /** JSON text, which a log need not read. */
  data: string;
  /** The event's `meta.origin`, if an adapter brought it: other servers may then append the same event. */
  origin?: string;
  /** Which clients it is for, if not all. A log need not read it. */
  audience?: string;
}

export interface StoredEntry extends LogEntry {
  offset: string;
}

/** How a log tells a server what happens at its end. None of these throws. */
export interface LogFollower {
  /** The next entries, whichever server appended them: in order, each once, with none left out. */
  entries(entries: readonly StoredEntry[]): void;
  /**
   * Entries were lost before they could be followed, or the epoch changed. `entries` carries on after `position`.
   * Connected clients get `rail.socket.gap` with this reason.
   */
  gap(position: LogPosition, reason: string): void;
  /** A fault that the log gets over by itself, such as a lost connection or a malformed entry. It becomes `rail.error`. */
  error(cause: unknown): void;
}

/**
 * An ordered log of outgoing events. A server sends its clients only what the log gives back, so servers that share
 * what is behind their logs send the same events in the same order, and a client can resume on any of them.
 * One `SocketLog` object serves one server.
 */
export interface SocketLog {
  /**
   * Starts following the log at its present end, and resolves with that position; the follower gets what comes after
   * it, and may be called before this resolves. A rejection fails the server's attach. It may follow a `close`.
   */
  open(follower: LogFollower): Promise<LogPosition>;

  /**
   * Adds entries in order. Resolves, once they are stored, with a position at or after the last of them and not past
   * the log's end. The follower gets them too, before or after that.
   *
   * A server has one call running at a time, of at most 4096 entries. After a rejection it backs off and calls again
   * with the same array, until that succeeds, so a log that may have stored some of them must not store them twice.
   * A shared log should likewise leave out an entry whose `id` and `event` it already has: that is one event that
   * reached several servers, or one that a client sent again after its server died.
   */
  append(entries: readonly LogEntry[]): Promise<LogPosition>;

  /**
   * Resolves with the entries that follow `after`, in order: at most `limit`, and none only if there are none.
   * Resolves with `undefined` unless it is sure that none is missing: the epoch is another, entries after the offset
   * were trimmed, or the offset is malformed or past the end. `after` comes from a client, so it may be any strings.
   * A rejection makes that client reconnect.
   */
  read(after: LogPosition, limit: number): Promise<readonly StoredEntry[] | undefined>;

  /** Below 0 if offset `a` comes before `b`, 0 if they are equal, else above 0. Both are valid in one epoch. */
  compare(a: string, b: string): number;

  /** Stops following, and releases what `open` took. It is also called if `open` failed or has not resolved yet. */
  close(): void | Promise<void>;
}
