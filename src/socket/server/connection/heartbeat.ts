/** Detects connections that have gone silent, and keeps the log positions of idle clients up to date. */

/** On a shared log, idle clients are sent their position after this many bytes of entries, or this many per client. */
const POSITION_INTERVAL = 128 * 1024;
const POSITION_INTERVAL_PER_CLIENT = 4096;

export interface HeartbeatTarget {
  /** The number of the heartbeat during which the client last sent anything. */
  lastActiveBeat: number;
  /** Whether the client has sent anything since the last call. */
  hasSent(): boolean;
  /** With `onlyIfMoved`, pings only if the client's position has changed. */
  ping(onlyIfMoved: boolean): void;
  closeAsSilent(): void;
}

/**
 * A timer that lets pending input be read first. After a long pause of this process, the answer may already be waiting.
 */
export function deadline(delay: number, action: (timer: NodeJS.Timeout) => void): NodeJS.Timeout {
  const timer = setTimeout(() => setImmediate(action, timer), delay);
  return timer;
}

export class Heartbeat {
  private readonly targets = new Set<HeartbeatTarget>();
  private readonly checks = new Set<NodeJS.Timeout>();
  private beat = 0;
  private weight = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly times: { interval: number; timeout: number }) {}

  add(target: HeartbeatTarget): void {
    target.lastActiveBeat = this.beat;
    this.targets.add(target);
  }

  delete(target: HeartbeatTarget): void {
    this.targets.delete(target);
  }

  start(onBeat: () => void): void {
    this.timer = setInterval(() => {
      onBeat();
      this.pingAll();
    }, this.times.interval);
  }

  stop(): void {
    clearInterval(this.timer);
    this.checks.forEach(clearTimeout);
  }

  /**
   * Sends idle clients their position as the log grows. A client that resumes on another server presents only that
   * position, so it must stay within what the log retains.
   */
  progress(weight: number): void {
    if ((this.weight += weight) < Math.max(POSITION_INTERVAL, this.targets.size * POSITION_INTERVAL_PER_CLIENT)) return;
    this.weight = 0;
    for (const target of this.targets) target.ping(true);
  }

  private pingAll(): void {
    this.recordActivity();
    const beat = ++this.beat;
    for (const target of this.targets) target.ping(false);
    const check = deadline(this.times.timeout, (timer) => {
      this.checks.delete(timer);
      this.recordActivity();
      for (const target of this.targets) if (target.lastActiveBeat < beat) target.closeAsSilent();
    });
    this.checks.add(check);
  }

  private recordActivity(): void {
    for (const target of this.targets) if (target.hasSent()) target.lastActiveBeat = this.beat;
  }
}
