/**
 * Notices when a view, function or row-level security policy is redefined. That can change a query's result without
 * a write to any table, so the feed reports nothing.
 */
import type { ChangeStream } from '../../../../internal/change-stream.js';

/** Milliseconds between checks while any query is open. */
const INTERVAL = 2000;

/** Objects with a lower oid are built into PostgreSQL, and leaving them out makes the check cheap. */
const FIRST_OID = 12_000;

/** A catalog row gets a new `xmin` whenever it changes. */
const versionsOf = (catalog: string): string =>
  `(SELECT concat(count(*), ':', sum(xmin::text::bigint)) FROM pg_catalog.${catalog} WHERE oid >= ${FIRST_OID})`;

const FINGERPRINT = `SELECT concat_ws(' ', ${['pg_rewrite', 'pg_proc', 'pg_policy'].map(versionsOf).join(', ')},
  (SELECT sum(oid::bigint * (1 + relforcerowsecurity::int)) FROM pg_catalog.pg_class WHERE relrowsecurity))`;

export interface DefinitionObserver {
  /** Whether it has any open query. */
  isActive(): boolean;
  changed(): void;
}

export class DefinitionMonitor {
  private readonly observers = new Set<DefinitionObserver>();
  private fingerprint: string | undefined;
  private running: Promise<unknown> = Promise.resolve();
  /** The check that has not started yet. Callers share it. */
  private next: Promise<void> | undefined;
  private timer: ReturnType<typeof setInterval> | undefined;

  constructor(private readonly stream: ChangeStream) {}

  /** Returns a function that unsubscribes. */
  follow(observer: DefinitionObserver): () => void {
    if (this.observers.add(observer).size === 1) {
      this.timer = setInterval(() => this.poll(), INTERVAL);
      this.timer.unref?.();
    }
    return () => {
      if (this.observers.delete(observer) && !this.observers.size) clearInterval(this.timer);
    };
  }

  /** Resolves once the observers know of every redefinition that was committed before the call. */
  check(): Promise<void> {
    return (this.next ??= this.running.then(() => {
      const reading = this.read();
      this.next = undefined;
      this.running = reading.catch(() => {});
      return reading;
    }));
  }

  private poll(): void {
    // The feed reports an outage itself.
    if ([...this.observers].some((observer) => observer.isActive())) this.check().catch(() => {});
  }

  private async read(): Promise<void> {
    const fingerprint = await this.stream.readCatalog(FINGERPRINT);
    if (fingerprint === this.fingerprint) return;
    this.fingerprint = fingerprint;
    for (const observer of this.observers) observer.changed();
  }
}
