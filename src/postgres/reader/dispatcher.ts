/** Puts a page on the bus: its gap, then its changes and events, with the retries that the options ask for. */
import { matcher, RailError, type AsyncEventResult, type Rail } from '../../index.js';
import { emitAsyncWith } from '../../internal/emit-with-context.js';
import type { RetryLoop } from '../../delivery/retry/retry-loop.js';
import type { ChangeKind } from '../sql/changes-between.js';
import { dataOf } from '../emit.js';
import { EVENTS } from '../sql/names.js';
import type { TableEvents } from '../rows/table-events.js';
import type { FeedSettings } from '../options.js';
import type { OutboxEntry, OutboxGap, OutboxPage } from './outbox-page.js';
import type { GapEvent } from '../types.js';

type Results = AsyncEventResult[] | void;

/** What the courier needs of the reader. */
export interface DeliveryProgress {
  /** Resolves with whether this process is still the one to deliver. */
  mayDeliver(): Promise<boolean>;
  /** Everything in the page up to this entry is done with. */
  reached(entry: OutboxEntry): void;
}

const hasFailed = (results: Results): boolean => !results || results.some(({ error }) => error !== null);

export class PageDispatcher {
  private readonly isWanted: (event: string) => boolean;
  private announced = '';

  constructor(
    private readonly rail: Rail,
    private readonly models: readonly TableEvents[],
    private readonly retrier: RetryLoop,
    private readonly settings: FeedSettings,
  ) {
    this.isWanted = matcher(settings.events);
  }

  /** Resolves with whether the whole page is done with. */
  async deliver({ entries, span, gap }: OutboxPage, turn: DeliveryProgress): Promise<boolean> {
    const { retries } = this.settings;
    if (gap && gap.key !== this.announced && (await turn.mayDeliver())) {
      this.announced = gap.key;
      await this.announce(gap);
    }
    let from = 0;
    let tries = 0;
    while (await turn.mayDeliver()) {
      // The listeners of each entry start in order, and none waits for another.
      const started = [];
      for (let at = from; at < entries.length && !this.retrier.stopped; at++) {
        started.push(this.emit(entries[at]!, span.install));
      }
      const results = await Promise.all(started);
      // A failure counts against the first event of a try alone, so that each event gets all of its retries.
      const spent = tries >= retries ? 1 : 0;
      const failed = retries ? results.findIndex((each, at) => at >= spent && hasFailed(each)) : -1;
      from += failed < 0 ? results.length : failed;
      if (from === entries.length) return true;
      if (from) turn.reached(entries[from - 1]!);
      if (failed) tries = 0;
      await this.retrier.backOff(tries++);
    }
    return false;
  }

  /** The events that it may emit for an entry of this kind. */
  eventsOf([source, operation, event]: ChangeKind): string[] {
    if (event !== null) return [JSON.parse(event) as string].filter((name) => this.isWanted(name));
    return this.models.find((model) => model.source === source)?.eventsOf(operation) ?? [];
  }

  private announce({ reason, sources }: Omit<OutboxGap, 'key'>): Promise<unknown> {
    const { name, consumer = null, events } = this.settings;
    const models = this.models.filter(({ source }) => sources.includes(source)).map(({ table }) => table.model);
    const data: GapEvent = { reason, consumer, models, ...(sources.includes(EVENTS) && { events: [...events] }) };
    return emitAsyncWith(this.rail, 'rail.db.gap', data, { origin: name });
  }

  private emit(entry: OutboxEntry, install: string): Results | Promise<Results> {
    const id = `${install}-${entry.id}-${entry.stamp}`;
    if (entry.operation !== 'E') return this.send(...this.models[entry.source]!.change(entry), id);

    const event: string = JSON.parse(entry.oldRow);
    if (!this.isWanted(event)) return [];
    let data: unknown;
    try {
      data = dataOf(entry.newRow);
    } catch (cause) {
      const error = new RailError('INVALID_PAYLOAD', `The outbox has an event '${event}' that cannot be read`, {
        cause,
      });
      this.rail.reportError(this.settings.name, event, error);
      return this.announce({ reason: 'reset', sources: [EVENTS] }).then(() => []);
    }
    return this.send(event, data, id);
  }

  private send(event: string, data: unknown, id: string): Promise<Results> {
    const origin = this.settings.name;
    // Only middleware makes it reject.
    return emitAsyncWith(this.rail, event, data, { origin, id }).catch(
      (cause) => void this.rail.reportError(origin, event, cause),
    );
  }
}
