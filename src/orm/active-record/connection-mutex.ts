/** Keeps other statements away from a connection while a write and its reads use it. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { RecordTransaction } from '../bridge/transaction-buffer.js';
import { CONNECTION_MUTEX } from '../../internal/symbols.js';

/** One module's use of a subject, such as a connection. It may have several turns, one after another. */
export interface Claim {
  readonly owner: object;
  readonly subject: unknown;
  /** The claims in whose turns it was made: those of other modules that watch the same connection. */
  readonly outer: readonly Claim[];
  hasTurn: boolean;
  /** That of the write which it was made for. */
  transaction?: RecordTransaction | undefined;
}

export class ConnectionMutex {
  /** It holds nothing for a subject that is free. */
  private readonly waiting = new Map<unknown, (() => void)[]>();
  private readonly claims = new AsyncLocalStorage<readonly Claim[]>();

  /** The claim of `owner` on whose behalf the caller runs, if any. */
  current(owner: object, subject: unknown): Claim | undefined {
    return this.claims.getStore()?.find((claim) => claim.owner === owner && holds(claim, subject));
  }

  claim(owner: object, subject: unknown): Claim {
    return { owner, subject, outer: this.claims.getStore()?.filter(({ hasTurn }) => hasTurn) ?? [], hasTurn: false };
  }

  /** Runs `work` in its turn. What it starts, such as a listener's write, waits like anyone else's. */
  async take<Result>(claim: Claim, work: () => Promise<Result>): Promise<Result> {
    const { subject, outer } = claim;
    const isLent = outer.some((other) => holds(other, subject));
    if (!isLent) await this.enter(subject);
    claim.hasTurn = true;
    try {
      return await this.claims.run([], work);
    } finally {
      claim.hasTurn = false;
      if (!isLent) this.leave(subject);
    }
  }

  /** Runs `work` on behalf of a claim that has its turn. */
  within<Result>(claim: Claim, work: () => Result): Result {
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

const holds = (claim: Claim, subject: unknown): boolean => claim.hasTurn && claim.subject === subject;

/** The turns that all modules share for the connections of one class. */
export function mutexOf(connection: object): ConnectionMutex {
  const prototype = Object.getPrototypeOf(connection);
  const kind: { [CONNECTION_MUTEX]?: ConnectionMutex } =
    prototype && prototype !== Object.prototype ? prototype : connection;
  return (kind[CONNECTION_MUTEX] ??
    Object.defineProperty(kind, CONNECTION_MUTEX, { value: new ConnectionMutex() })[CONNECTION_MUTEX])!;
}
