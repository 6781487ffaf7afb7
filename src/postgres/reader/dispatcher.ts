/**
 * Emits a page of the outbox on the bus: first its gap, then its changes and events. It retries the events whose
 * listeners fail.
 */
import { matcher, RailError, type Rail } from '../../index.js';
import { backoff } from '../../delivery/retry/backoff.js';
import { emitAsyncWith } from '../../internal/emit-with-context.js';
import { MAX_DELAY } from '../../util/option-checks.js';
import { InterruptibleSleep } from '../../util/time.js';
import { parseEventData } from '../emit.js';
import type { FeedSettings } from '../options.js';
import type { TableEvents } from '../rows/table-events.js';
import type { ChangeKind } from '../sql/changes-between.js';
import { EVENTS } from '../sql/names.js';
import type { DeadChangeEvent, GapEvent } from '../types.js';
import type { OutboxEntry, OutboxGap, OutboxPage } from './outbox-page.js';

/** The default `retryDelay` doubles between these bounds, in milliseconds. */
const FIRST_RETRY_DELAY = 1000;
const LONGEST_RETRY_DELAY = 60_000;

/** What the dispatcher needs of the reader. */
export interface DeliveryProgress {
  /** Resolves with whether this process should still deliver. */
  mayDeliver(): Promise<boolean>;
  /** Reports that this entry and all before it need no further delivery. */
  reached(entry: OutboxEntry): void;
}

type Failure = Omit<DeadChangeEvent, 'consumer'>;

const keyOf = ({ id, stamp }: OutboxEntry): string => `${id}-${stamp}`;

export class PageDispatcher {
  /** The entries that succeeded while an earlier one is still being retried. It holds at most one page of them. */
  finished = new Set<string>();
  private readonly isWanted: (event: string) => boolean;
  private readonly retryPause = new InterruptibleSleep();
  private announcedGap = '';
  private stopped = false;

  constructor(
    private readonly rail: Rail,
    private readonly models: readonly TableEvents[],
    private readonly settings: FeedSettings,
  ) {
    this.isWanted = matcher(settings.events);
  }

  /** Resolves with whether the whole page has been delivered. */
  async deliver({ entries, span, gap, more }: OutboxPage, progress: DeliveryProgress): Promise<boolean> {
    if (gap && gap.key !== this.announcedGap && (await progress.mayDeliver())) {
      this.announcedGap = gap.key;
      await this.announceGap(gap);
    }
    let remaining = this.finished.size ? entries.filter((entry) => !this.finished.has(keyOf(entry))) : entries;
    for (let attempt = 1; await progress.mayDeliver(); attempt++) {
      remaining = await this.attempt(remaining, span.install, attempt > this.settings.retries);
      this.recordProgress(entries, remaining, progress);
      if (!remaining.length) {
        if (!more) this.finished.clear();
        return true;
      }
      if (!this.stopped) await this.retryPause.sleep(this.delayBefore(attempt));
    }
    return false;
  }

  stop(): void {
    this.stopped = true;
    this.retryPause.interrupt();
  }

  /** The names of the events that an entry of this kind may become. */
  eventsOf([source, operation, event]: ChangeKind): string[] {
    if (event !== null) return [JSON.parse(event) as string].filter((name) => this.isWanted(name));
    return this.models.find((model) => model.source === source)?.eventsOf(operation) ?? [];
  }

  announceGap({ reason, sources }: Omit<OutboxGap, 'key'>): Promise<unknown> {
    const { name, consumer = null, events } = this.settings;
    const models = this.models.filter(({ source }) => sources.includes(source)).map(({ table }) => table.model);
    const data: GapEvent = { reason, consumer, models, ...(sources.includes(EVENTS) && { events: [...events] }) };
    return emitAsyncWith(this.rail, 'rail.db.gap', data, { origin: name });
  }

  /** Emits each entry once, and resolves with those that have to be emitted again. */
  private async attempt(entries: OutboxEntry[], install: string, isLast: boolean): Promise<OutboxEntry[]> {
    // The listeners of the entries start in order, but none waits for another.
    const started = [];
    for (const entry of entries) {
      if (this.stopped) break;
      started.push(this.emit(entry, install));
    }
    const failures = await Promise.all(started);
    if (!isLast) return entries.filter((_, index) => index >= started.length || failures[index]);
    await Promise.all(failures.flatMap((failure) => (failure ? this.announceDead(failure) : [])));
    return entries.slice(started.length);
  }

  private recordProgress(entries: OutboxEntry[], remaining: OutboxEntry[], progress: DeliveryProgress): void {
    if (!remaining.length && !this.finished.size) return;
    const unfinished = new Set(remaining);
    const firstUnfinished = remaining.length ? entries.indexOf(remaining[0]!) : entries.length;
    for (const [index, entry] of entries.entries()) {
      if (index < firstUnfinished) this.finished.delete(keyOf(entry));
      else if (!unfinished.has(entry)) this.finished.add(keyOf(entry));
    }
    if (firstUnfinished) progress.reached(entries[firstUnfinished - 1]!);
  }

  private delayBefore(retry: number): number {
    const { name, retryDelay } = this.settings;
    try {
      const delay = typeof retryDelay === 'function' ? retryDelay(retry) : retryDelay;
      if (typeof delay === 'number' && delay >= 0) return Math.min(delay, MAX_DELAY);
      if (retryDelay !== undefined) {
        throw new RailError('INVALID_OPTION', `Option 'retryDelay' must return milliseconds, not ${String(delay)}`);
      }
    } catch (cause) {
      this.rail.reportError(name, 'retryDelay', cause);
    }
    return backoff(retry - 1, FIRST_RETRY_DELAY, LONGEST_RETRY_DELAY);
  }

  private announceDead(failure: Failure): Promise<unknown> {
    const { name, consumer = null } = this.settings;
    const data: DeadChangeEvent = { consumer, ...failure };
    return emitAsyncWith(this.rail, 'rail.db.dead', data, { origin: name }).catch((cause) =>
      this.rail.reportError(name, 'rail.db.dead', cause),
    );
  }

  private emit(entry: OutboxEntry, install: string): Promise<Failure | undefined> | undefined {
    const id = `${install}-${keyOf(entry)}`;
    if (entry.operation !== 'E') return this.send(...this.models[entry.source]!.change(entry), id);

    const event: string = JSON.parse(entry.oldRow);
    if (!this.isWanted(event)) return;
    let data: unknown;
    try {
      data = parseEventData(entry.newRow);
    } catch (cause) {
      const message = `The outbox has an event '${event}' that cannot be read`;
      this.rail.reportError(this.settings.name, event, new RailError('INVALID_PAYLOAD', message, { cause }));
      return this.announceGap({ reason: 'reset', sources: [EVENTS] }).then(() => undefined);
    }
    return this.send(event, data, id);
  }

  private send(event: string, data: unknown, id: string): Promise<Failure | undefined> {
    const origin = this.settings.name;
    return emitAsyncWith(this.rail, event, data, { origin, id }).then(
      (results) => {
        // The bus has reported the listener's own error, and its result holds only the message.
        const failed = results.find(({ error }) => error !== null);
        return failed && { event, data, id, cause: new Error(failed.error!) };
      },
      // Only middleware makes an emit reject.
      (cause) => {
        this.rail.reportError(origin, event, cause);
        return { event, data, id, cause };
      },
    );
  }
}
