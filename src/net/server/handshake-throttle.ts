/** Spreads a crowd's handshakes over turns of the event loop, so that those already connected stay served. */

/** A step of a handshake takes about a quarter of a millisecond. */
const PER_TURN = 16;

export class HandshakeThrottle {
  /** Whoever has waited longest is first. */
  private readonly waiting = new Set<() => void>();
  private passed = 0;

  /** Calls `action`, which must not throw, in this turn if there is room. Returns whether it did. */
  enter(action: () => void): boolean {
    if (this.passed >= PER_TURN || this.waiting.size) {
      this.waiting.add(action);
      return false;
    }
    this.pass(action);
    return true;
  }

  withdraw(action: () => void): void {
    this.waiting.delete(action);
  }

  private pass(action: () => void): void {
    if (!this.passed++) setImmediate(this.turn);
    action();
  }

  private readonly turn = (): void => {
    this.passed = 0;
    for (const action of this.waiting) {
      if (this.passed >= PER_TURN) return;
      this.waiting.delete(action);
      this.pass(action);
    }
  };
}
