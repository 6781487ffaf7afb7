/** Finds the connections that have gone silent, and keeps quiet clients' positions fresh. */

/** On a shared log, quiet clients are told their position after this much weight, or as much for each of them. */
const NEWS_WEIGHT = 128 * 1024;
const NEWS_WEIGHT_EACH = 4096;

export interface Patient {
  /** The beat during which the client was last heard. */
  heard: number;
  /** Whether anything has come since the last call. */
  hasSpoken(): boolean;
  /** With `isForNews`, only if the client's position has moved. */
  ping(isForNews: boolean): void;
  cutOff(): void;
}

/** A timer that first lets waiting input in: after a long pause of this process, the answer may be there. */
export function deadline(delay: number, action: (timer: NodeJS.Timeout) => void): NodeJS.Timeout {
  const timer = setTimeout(() => setImmediate(action, timer), delay);
  return timer;
}

export class Heartbeat {
  private readonly patients = new Set<Patient>();
  private readonly checks = new Set<NodeJS.Timeout>();
  private beat = 0;
  private weight = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly times: { interval: number; timeout: number }) {}

  add(patient: Patient): void {
    patient.heard = this.beat;
    this.patients.add(patient);
  }

  delete(patient: Patient): void {
    this.patients.delete(patient);
  }

  start(onBeat: () => void): void {
    this.timer = setInterval(() => {
      onBeat();
      this.pulse();
    }, this.times.interval);
  }

  stop(): void {
    clearInterval(this.timer);
    this.checks.forEach(clearTimeout);
  }

  /** A client that resumes on another server has only its own position to show, which the log must still reach. */
  progress(weight: number): void {
    if ((this.weight += weight) < Math.max(NEWS_WEIGHT, this.patients.size * NEWS_WEIGHT_EACH)) return;
    this.weight = 0;
    for (const patient of this.patients) patient.ping(true);
  }

  private pulse(): void {
    this.listen();
    const beat = ++this.beat;
    for (const patient of this.patients) patient.ping(false);
    const check = deadline(this.times.timeout, (timer) => {
      this.checks.delete(timer);
      this.listen();
      for (const patient of this.patients) if (patient.heard < beat) patient.cutOff();
    });
    this.checks.add(check);
  }

  private listen(): void {
    for (const patient of this.patients) if (patient.hasSpoken()) patient.heard = this.beat;
  }
}
