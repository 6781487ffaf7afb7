/** What all the sessions of one user hold between them, so that hanging up and starting afresh gains a client nothing. */

interface Waiter {
  pumpSoon(): void;
}

interface Account {
  connections: number;
  /** Of the events and requests in progress, also those whose session has ended. */
  weight: number;
  /** Whoever has waited longest is first. */
  waiting: Set<Waiter>;
}

/** Users are known by their encoded identity. One that holds nothing is forgotten. */
export class UserAccounts {
  private readonly accounts = new Map<string, Account>();

  constructor(private readonly maxWeight: number) {}

  connectionsOf(identity: string): number {
    return this.accounts.get(identity)?.connections ?? 0;
  }

  enter(identity: string): void {
    const account = this.accounts.get(identity) ?? { connections: 0, weight: 0, waiting: new Set() };
    account.connections++;
    this.accounts.set(identity, account);
  }

  leave(identity: string, waiter: Waiter): void {
    const account = this.accounts.get(identity)!;
    account.connections--;
    account.waiting.delete(waiter);
    this.tidy(identity, account);
  }

  /** Whether a connected user may start more. If not, `waiter` is woken when it may. */
  hasRoom(identity: string, waiter: Waiter): boolean {
    const account = this.accounts.get(identity)!;
    const hasRoom = account.weight < this.maxWeight;
    if (hasRoom) account.waiting.delete(waiter);
    else account.waiting.add(waiter);
    return hasRoom;
  }

  charge(identity: string, weight: number): void {
    this.accounts.get(identity)!.weight += weight;
  }

  refund(identity: string, weight: number): void {
    const account = this.accounts.get(identity)!;
    account.weight -= weight;
    this.tidy(identity, account);
    if (account.weight < this.maxWeight) for (const waiter of account.waiting) waiter.pumpSoon();
  }

  private tidy(identity: string, { connections, weight }: Account): void {
    if (!connections && !weight) this.accounts.delete(identity);
  }
}
