/**
 * Applies the limits on work to all the sessions of a user, and to the whole server. Work still counts after its
 * session has ended, so a client gains nothing by disconnecting and starting a new session.
 */
import { MemoryBudget } from '../../../net/server/budget.js';
import { TokenBucket } from '../../../util/token-bucket.js';
import type { ResolvedLimits } from '../types.js';

declare class FinalizationRegistry<Held> {
  constructor(onCollected: (held: Held) => void);
  register(target: object, held: Held): void;
}

/** The identity under which overdue work counts in the server's total. No real identity is empty. */
const OVERDUE = '';

interface Waiter {
  pump(): void;
}

/** Users are known by their encoded identity. */
export class UserAccounts {
  private readonly connected = new Map<string, { connections: number; rate: TokenBucket }>();
  private readonly rate: TokenBucket;
  private readonly running: MemoryBudget;
  /** Work that has outlasted `workTime`. It no longer holds up the user's other work, unless there is a lot of it. */
  private readonly overdue: MemoryBudget;
  /** The inboxes that wait for room, oldest first, each with its user. */
  private readonly waiting = new Map<Waiter, string>();
  private isWaking = false;
  /** A promise that is garbage-collected can never settle, and the memory of its work is gone. */
  private readonly unreachable = new FinalizationRegistry<() => void>((refund) => refund());

  constructor(private readonly limits: ResolvedLimits) {
    this.rate = new TokenBucket(limits.totalMessageRate);
    this.running = new MemoryBudget(limits.userWorkBytes, limits.totalWorkBytes);
    this.overdue = new MemoryBudget(limits.totalWorkBytes / 4, Infinity);
  }

  connectionsOf(identity: string): number {
    return this.connected.get(identity)?.connections ?? 0;
  }

  enter(identity: string): void {
    const user = this.connected.get(identity) ?? { connections: 0, rate: new TokenBucket(this.limits.userMessageRate) };
    user.connections++;
    this.connected.set(identity, user);
  }

  leave(identity: string, waiter: Waiter): void {
    this.waiting.delete(waiter);
    if (!--this.connected.get(identity)!.connections) this.connected.delete(identity);
  }

  /** Whether a connected user may start more work. If not, `waiter` is woken when there is room. */
  hasRoom(identity: string, waiter: Waiter): boolean {
    const hasRoom = this.mayStart(identity);
    if (hasRoom) this.waiting.delete(waiter);
    else this.waiting.set(waiter, identity);
    return hasRoom;
  }

  /** Counts a message against the rates of a connected user and of the server. Returns false if it has to wait. */
  takeToken(identity: string, now: number): boolean {
    const { rate } = this.connected.get(identity)!;
    rate.refill(now);
    this.rate.refill(now);
    if (rate.isEmpty || this.rate.isEmpty) return false;
    rate.take();
    this.rate.take();
    return true;
  }

  charge(identity: string, bytes: number): void {
    this.running.add(identity, bytes);
  }

  refund(identity: string, bytes: number): void {
    this.running.add(identity, -bytes);
    if (!this.waiting.size || this.isWaking) return;
    this.isWaking = true;
    queueMicrotask(() => {
      this.isWaking = false;
      for (const [waiter, user] of [...this.waiting]) if (this.mayStart(user)) waiter.pump();
    });
  }

  /** Keeps counting work that has timed out, because the server cannot stop it and it still holds its data. */
  chargeOverdue(identity: string, bytes: number, outcome: Promise<unknown>): void {
    this.overdue.add(identity, bytes);
    this.charge(OVERDUE, bytes);
    const refund = this.overdueRefund(identity, bytes);
    outcome.then(refund, refund);
    this.unreachable.register(outcome, refund);
  }

  /** This is a separate method so that the function it returns holds no reference to the promise. */
  private overdueRefund(identity: string, bytes: number): () => void {
    return () => {
      this.overdue.add(identity, -bytes);
      this.refund(OVERDUE, bytes);
      bytes = 0;
    };
  }

  private mayStart(identity: string): boolean {
    return this.running.roomFor(identity) > 0 && this.overdue.roomFor(identity) > 0;
  }
}
