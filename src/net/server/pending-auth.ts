/** Bounds what connections that are not yet authenticated make the server hold. It does no I/O of its own. */

export interface PendingAuthLimits {
  /** Connections that may await authentication at once. Past it, the oldest is dropped. Default 10,000. */
  strangers: number;
  /** What those may make the server hold between them, in bytes. Past it, the oldest is dropped. Default 64 MiB. */
  strangerBytes: number;
}

export const PENDING_AUTH_LIMITS: PendingAuthLimits = { strangers: 10_000, strangerBytes: 64 * 2 ** 20 };

/** More than an ordinary hello weighs with its headers. */
const HEAVY = 128 * 1024;

export interface PendingConnection {
  /** Ends the count: the client has been welcomed. */
  admit(): void;
  /** Keeps what it sent counted until `work` on it settles, even if it hangs up first. */
  hold(work: Promise<unknown>): void;
}

export interface Account extends Pick<PendingConnection, 'hold'> {
  /** Sets what it holds, which may drop it or others. Returns false once it has been dropped or has left. */
  weigh(bytes: number): boolean;
  leave(): void;
}

type Drop = (reason: string) => void;

interface Pool {
  bytes: number;
  /** Oldest first, which is the one to drop: an honest client is a stranger only for a moment. */
  members: Set<Drop>;
}

export class PendingConnections {
  private readonly present = new Set<Drop>();
  /** Each has half of the bytes, so that a flood of large frames cannot crowd out ordinary hellos. */
  private readonly light: Pool = { bytes: 0, members: new Set() };
  private readonly heavy: Pool = { bytes: 0, members: new Set() };

  /** `holdTime` is the longest that work is counted, in milliseconds, since an `authenticate` may never settle. */
  constructor(
    private readonly limits: PendingAuthLimits,
    private readonly holdTime: number,
  ) {}

  /** `onDrop` must end the connection at once, and let go of what it has sent. */
  open(onDrop: Drop): Account {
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
      const share = limits.strangerBytes / 2;
      const reason = `Connections that await authentication hold too much: 'strangerBytes' is ${limits.strangerBytes}`;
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
    const [oldest] = present.size > limits.strangers ? present : [];
    oldest?.(`Too many connections await authentication: 'strangers' is ${limits.strangers}`);
    return { weigh, hold, leave };
  }
}
