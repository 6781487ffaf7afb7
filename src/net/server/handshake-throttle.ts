/** Spreads a burst of handshakes over several turns of the event loop, so that connected clients are still served. */

/** A step of a handshake takes about a quarter of a millisecond. */
const STEPS_PER_TURN = 16;

export class HandshakeThrottle {
  /** The waiting steps, oldest first. */
  private readonly waiting = new Set<() => void>();
  private stepsThisTurn = 0;

  /** Runs `action`, which must not throw, now if this turn has room and otherwise later. Returns whether it ran now. */
  enter(action: () => void): boolean {
    if (this.stepsThisTurn >= STEPS_PER_TURN || this.waiting.size) {
      this.waiting.add(action);
      return false;
    }
    this.run(action);
    return true;
  }

  withdraw(action: () => void): void {
    this.waiting.delete(action);
  }

  private run(action: () => void): void {
    if (!this.stepsThisTurn++) setImmediate(this.startNextTurn);
    action();
  }

  private readonly startNextTurn = (): void => {
    this.stepsThisTurn = 0;
    for (const action of this.waiting) {
      if (this.stepsThisTurn >= STEPS_PER_TURN) return;
      this.waiting.delete(action);
      this.run(action);
    }
  };
}
