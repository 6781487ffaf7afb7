/** Limits the memory held by pending connections, which are those that have not authenticated yet. It does no I/O. */

export interface PendingAuthLimits {
  /** The most connections that may await authentication at once. Past it, the oldest is dropped. Default 10,000. */
  pendingConnections: number;
  /** The most bytes that those connections may hold in total. Past it, the oldest is dropped. Default 64 MiB. */
  pendingConnectionBytes: number;
}

/** The limits as an application writes them. */
export interface PendingAuthOptions extends Partial<PendingAuthLimits> {
  /** Another name for `pendingConnections`. */
  strangers: number;
  /** Another name for `pendingConnectionBytes`. */
  strangerBytes: number;
}

export const PENDING_AUTH_LIMITS: PendingAuthLimits = {
  pendingConnections: 10_000,
  pendingConnectionBytes: 64 * 2 ** 20,
};

/** Returns an application's `limits` with the two alternative names replaced. */
export function resolveLimitAliases<Limits extends Partial<PendingAuthOptions> | undefined>(given: Limits): Limits {
  if (!given || typeof given !== 'object') return given;
  const { strangers, strangerBytes, ...limits }: Partial<PendingAuthOptions> = given;
  if (strangers !== undefined) limits.pendingConnections ??= strangers;
  if (strangerBytes !== undefined) limits.pendingConnectionBytes ??= strangerBytes;
  return limits as Limits;
}

/**
 * A connection that holds more bytes than this moves to the `heavy` pool. An ordinary hello with its headers is
 * smaller.
 */
const HEAVY = 128 * 1024;

export interface PendingConnection {
  /** Stops counting the connection, because the client has authenticated. */
  admit(): void;
  /** Keeps the connection's bytes counted until `work` settles, even if the client disconnects first. */
  hold(work: Promise<unknown>): void;
}

export interface PendingAccount extends Pick<PendingConnection, 'hold'> {
  /** Updates the connection's size, which may drop it or others. Returns false if it has been dropped or has left. */
  weigh(bytes: number): boolean;
  leave(): void;
}

type Drop = (reason: string) => void;

interface Pool {
  bytes: number;
  /** Oldest first. The oldest is dropped first, because a legitimate client is pending only for a moment. */
  members: Set<Drop>;
}

export class PendingConnections {
  private readonly present = new Set<Drop>();
  /** Each pool gets half of the bytes, so that a flood of large frames cannot displace ordinary hellos. */
  private readonly light: Pool = { bytes: 0, members: new Set() };
  private readonly heavy: Pool = { bytes: 0, members: new Set() };

  /** `holdTime` is the longest that work is counted, in milliseconds, since an `authenticate` may never settle. */
  constructor(
    private readonly limits: PendingAuthLimits,
    private readonly holdTime: number,
  ) {}

  /** Starts counting a connection. `onDrop` must end the connection at once, and release what it has sent. */
  open(onDrop: Drop): PendingAccount {
    const { present, limits } = this;
    let pool = this.light;
    let bytes = 0;
    let holds = 0;

    const release = (): void => {
      if (present.has(drop) || holds) return;
      pool.bytes -= bytes;
      bytes = 0;
    };
    const leave = (): void => {
      present.delete(drop);
      pool.members.delete(drop);
      release();
    };
    const drop: Drop = (reason) => {
      leave();
      onDrop(reason);
    };

    const weigh = (weight: number): boolean => {
      if (!present.has(drop)) return false;
      pool.bytes -= bytes;
      if (weight > HEAVY && pool === this.light) {
        pool.members.delete(drop);
        (pool = this.heavy).members.add(drop);
      }
      pool.bytes += bytes = weight;
      const share = limits.pendingConnectionBytes / 2;
      const reason = `Connections that await authentication hold too much: 'pendingConnectionBytes' is ${limits.pendingConnectionBytes}`;
      if (weight > share) drop(reason);
      for (const oldest of pool.bytes > share ? pool.members : []) {
        oldest(reason);
        if (pool.bytes <= share || oldest === drop) break;
      }
      return present.has(drop);
    };

    const hold = (work: Promise<unknown>): void => {
      holds++;
      let timer: NodeJS.Timeout;
      const expiry = new Promise((resolve) => (timer = setTimeout(resolve, this.holdTime)).unref?.());
      void Promise.race([work.catch(() => {}), expiry]).then(() => {
        clearTimeout(timer);
        holds--;
        release();
      });
    };

    present.add(drop);
    pool.members.add(drop);
    const [oldest] = present.size > limits.pendingConnections ? present : [];
    oldest?.(`Too many connections await authentication: 'pendingConnections' is ${limits.pendingConnections}`);
    return { weigh, hold, leave };
  }
}
