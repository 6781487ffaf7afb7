/**
 * The reading side of a bridge with `group`. A worker takes up to `prefetch` events from a Redis consumer group, and
 * renews their leases until their listeners have finished.
 */
import type { Rail } from '../../index.js';
import { backoff } from '../../delivery/retry/backoff.js';
import { emitAsyncWith, emitWith } from '../../internal/emit-with-context.js';
import { RetryLoop } from '../../delivery/retry/retry-loop.js';
import { InterruptibleSleep, nextTurn, now, withTimeout } from '../../util/time.js';
import { parseEntry, readBody, type EntryBody, type RawEntry } from '../stream/format.js';
import { WORKER_POLL, type WorkerPollResult, type WorkerPoll } from './group-script.js';
import { incomingOf, announceIncomingGap, type IncomingEvent, type IncomingGap } from './incoming.js';
import type { BridgeSettings } from '../options.js';
import type { RedisStream } from '../stream/stream.js';
import type { GapEvent } from '../types.js';
import { ignore } from '../../util/values.js';

/** Shortens an error message, and replaces any lone surrogate, which Redis's JSON parser would refuse. */
const shortenError = (error: string): string => Buffer.from(error.slice(0, 1000)).toString();

export class GroupWorker {
  private readonly retryLoop: RetryLoop;
  private readonly pause = new InterruptibleSleep();
  private readonly running = new Map<string, Promise<void>>();
  /**
   * The results that the next poll reports. No new event is taken before that, so `prefetch` bounds these lists too.
   */
  private readonly done: WorkerPoll['done'] = [];
  private readonly retry: WorkerPoll['retry'] = [];
  private readonly dead: WorkerPoll['dead'] = [];
  private loop: Promise<void> | undefined;
  private epoch: string | undefined;
  private announcedGap = '';
  private renewedAt = 0;
  private isReplyMissing = false;
  private watching = false;
  private stopping = false;

  constructor(
    private readonly rail: Rail,
    private readonly stream: RedisStream,
    private readonly settings: BridgeSettings,
    private readonly group: string,
  ) {
    this.retryLoop = new RetryLoop((cause) => rail.reportError(settings.name, 'read', cause));
  }

  async start(): Promise<void> {
    [this.epoch] = await this.poll(0, true);
    this.loop = this.awaitListeners().then(() => this.retryLoop.repeat(() => this.step()));
  }

  /**
   * An event without listeners counts as done. So the first poll waits until modules, and callers of `ready()`, have
   * subscribed.
   */
  private async awaitListeners(): Promise<void> {
    await nextTurn();
    if (this.stopping) return;
    void this.rail.ready().then(this.pause.interrupt, this.pause.interrupt);
    await this.pause.sleep(this.settings.timeout);
    await nextTurn();
  }

  async stop(): Promise<void> {
    const { timeout } = this.settings;
    this.stopping = true;
    await withTimeout<unknown>(Promise.all(this.running.values()), timeout, ignore);
    this.retryLoop.stop();
    this.pause.interrupt();
    await this.loop;
    // If this last poll fails, the leases expire by themselves.
    if (this.loop) await this.poll(0, true).catch(ignore);
  }

  /** A repeated poll is built anew, so that it recovers any events that the failed one took. */
  private poll(capacity: number, removeIdleConsumers = false): Promise<WorkerPollResult> {
    return this.stream.retryIfIdle(() => this.pollOnce(capacity, removeIdleConsumers));
  }

  private async pollOnce(capacity: number, removeIdleConsumers: boolean): Promise<WorkerPollResult> {
    const { group, done, retry, dead, announcedGap, isReplyMissing: recover } = this;
    const { lease, tries, maxLength } = this.settings;
    const polledAt = now();
    const isDue = recover || polledAt - this.renewedAt > lease / 4;
    const renew = isDue ? [...this.running.keys()] : [];
    // If the group was deleted while this worker ran, it must not skip the events that were written since.
    const start = this.epoch ? 'oldest' : this.settings.start;
    const worker = this.stream.writer;
    const lists = { done, retry, dead, renew };
    const poll: WorkerPoll = {
      group,
      worker,
      start,
      lease,
      tries,
      maxLength,
      capacity,
      ...lists,
      recover,
      announcedGap,
      removeIdleConsumers,
    };
    const sent = [done, retry, dead].map((list) => ({ list, count: list.length }));
    this.isReplyMissing = true;
    const outcome = await this.stream.runOnce(WORKER_POLL, ['dead'], [JSON.stringify(poll)]);
    this.isReplyMissing = false;
    for (const { list, count } of sent) list.splice(0, count);
    if (isDue) this.renewedAt = polledAt;
    for (const [raw, tries, error] of outcome[4]) this.announceDead(raw, tries, error);
    return outcome;
  }

  private async step(): Promise<void> {
    const { prefetch, lease, retryDelay } = this.settings;
    const capacity = this.stopping ? 0 : prefetch - this.running.size;
    const [epoch, tip, gap, taken] = await this.poll(capacity);
    if (!this.stopping) {
      if (epoch !== this.epoch && !gap.startsWith('reset')) this.announceGap('reset');
      if (gap) this.announceGap(gap.split(' ')[0] as GapEvent['reason']);
      [this.epoch, this.announcedGap] = [epoch, gap];
    }
    for (const [raw, tries] of taken) {
      const [id] = raw;
      if (this.running.has(id)) continue;
      if (this.stopping) this.retry.push([id, 0, tries - 1]);
      else
        this.running.set(
          id,
          this.work(raw, tries).then(() => this.release(id)),
        );
    }
    if (taken.length < capacity) this.watch(tip);
    if (!gap || this.stopping) await this.pause.sleep(Math.min(lease / 4, retryDelay));
  }

  private release(id: string): void {
    this.running.delete(id);
    this.pause.interrupt();
  }

  /**
   * Ends the pause between polls when a new entry arrives. If this read fails, the pause simply runs its full length.
   */
  private watch(tip: string): void {
    if (this.watching) return;
    this.watching = true;
    this.stream
      .next(tip, 1)
      .finally(() => (this.watching = false))
      .then(this.pause.interrupt, ignore);
  }

  /** Emits one event, and records the result for the next poll. It never rejects. */
  private async work(raw: RawEntry, tries: number): Promise<void> {
    const { rail, settings } = this;
    const [id] = raw;
    let incoming: IncomingEvent | IncomingGap | undefined;
    try {
      incoming = incomingOf(parseEntry(raw), settings);
    } catch (cause) {
      this.dead.push([id, tries, shortenError((cause as Error).message)]);
      return rail.reportError(settings.name, 'read', cause);
    }

    if (incoming && 'gap' in incoming) await announceIncomingGap(rail, incoming, settings);
    if (!incoming || 'gap' in incoming) return void this.done.push(id);
    const { event, data, context } = incoming;
    let failure: string | null | undefined;
    try {
      const results = await emitAsyncWith(rail, event, data, { tries, ...context });
      failure = results.find(({ error }) => error !== null)?.error;
    } catch (cause) {
      // `emitAsync` rejects only when middleware throws.
      failure = cause instanceof Error ? `${cause.message}` : 'Middleware refused it';
      rail.reportError(settings.name, event, cause);
    }
    if (typeof failure !== 'string') this.done.push(id);
    else if (tries >= settings.tries) this.dead.push([id, tries, shortenError(failure)]);
    else this.retry.push([id, Math.ceil(backoff(tries - 1, settings.retryDelay, settings.lease)), tries]);
  }

  private announceGap(reason: GapEvent['reason']): void {
    const { stream, name } = this.settings;
    emitWith(this.rail, 'rail.redis.gap', { reason, stream, group: this.group }, { origin: name });
  }

  private announceDead(raw: RawEntry, tries: number, error: string): void {
    const { stream, name } = this.settings;
    let body: EntryBody;
    try {
      body = readBody(stream, parseEntry(raw));
    } catch {
      // The entry is malformed, which was reported when it was read.
      return;
    }
    const { event, id = raw[0] } = body;
    emitWith(this.rail, 'rail.redis.dead', { stream, group: this.group, event, id, tries, error }, { origin: name });
  }
}
