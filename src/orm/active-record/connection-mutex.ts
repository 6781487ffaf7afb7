/** Keeps other statements away from a connection while a write and its reads use it. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { RecordTransaction } from '../bridge/transaction-buffer.js';
import { CONNECTION_MUTEX } from '../../internal/symbols.js';

/** One module's claim on a subject, such as a connection. It can take and release the lock several times. */
export interface MutexClaim {
  readonly owner: object;
  readonly subject: unknown;
  /**
   * The claims that held the lock when this one was made. They belong to other modules that watch the same connection.
   */
  readonly outer: readonly MutexClaim[];
  holdsLock: boolean;
  /** The transaction of the write for which the claim was made. */
  transaction?: RecordTransaction | undefined;
}

export class ConnectionMutex {
  /** The waiters for each locked subject. A free subject has no entry. */
  private readonly waiting = new Map<unknown, (() => void)[]>();
  private readonly claims = new AsyncLocalStorage<readonly MutexClaim[]>();

  /** Returns the claim of `owner` that the calling code runs under, if there is one. */
  current(owner: object, subject: unknown): MutexClaim | undefined {
    return this.claims.getStore()?.find((claim) => claim.owner === owner && holds(claim, subject));
  }

  claim(owner: object, subject: unknown): MutexClaim {
    return {
      owner,
      subject,
      outer: this.claims.getStore()?.filter(({ holdsLock }) => holdsLock) ?? [],
      holdsLock: false,
    };
  }

  /**
   * Runs `work` while holding the lock. Anything that it starts, such as a listener's write, must wait for the lock.
   */
  async take<Result>(claim: MutexClaim, work: () => Promise<Result>): Promise<Result> {
    const { subject, outer } = claim;
    const isHeldByOuterClaim = outer.some((other) => holds(other, subject));
    if (!isHeldByOuterClaim) await this.enter(subject);
    claim.holdsLock = true;
    try {
      return await this.claims.run([], work);
    } finally {
      claim.holdsLock = false;
      if (!isHeldByOuterClaim) this.leave(subject);
    }
  }

  /** Runs `work` under a claim that holds the lock, so that its statements do not wait. */
  within<Result>(claim: MutexClaim, work: () => Result): Result {
    return this.claims.run([...claim.outer, claim], work);
  }

  private enter(subject: unknown): Promise<void> | void {
    const queue = this.waiting.get(subject);
    if (queue) return new Promise((resolve) => queue.push(resolve));
    this.waiting.set(subject, []);
  }

  private leave(subject: unknown): void {
    const next = this.waiting.get(subject)?.shift();
    if (next) next();
    else this.waiting.delete(subject);
  }
}

const holds = (claim: MutexClaim, subject: unknown): boolean => claim.holdsLock && claim.subject === subject;

/** Returns the mutex that all modules share for the connections of one class. */
export function mutexOf(connection: object): ConnectionMutex {
  const prototype = Object.getPrototypeOf(connection);
  const kind: { [CONNECTION_MUTEX]?: ConnectionMutex } =
    prototype && prototype !== Object.prototype ? prototype : connection;
  return (kind[CONNECTION_MUTEX] ??
    Object.defineProperty(kind, CONNECTION_MUTEX, { value: new ConnectionMutex() })[CONNECTION_MUTEX])!;
}
