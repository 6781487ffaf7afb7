/** One worker of a group: it takes events as it has room, and keeps them until their listeners finish. */
import type { Rail } from '../../index.js';
import { backoff } from '../../delivery/retry/backoff.js';
import { emitAsyncWith, emitWith } from '../../internal/emit-with-context.js';
import { RetryLoop } from '../../delivery/retry/retry-loop.js';
import { InterruptibleSleep, nextTurn, now, withTimeout } from '../../util/time.js';
import { entryOf, readBody, type Body, type RawEntry } from '../stream/format.js';
import { TURN, type Outcome, type Turn } from './group-script.js';
import { incomingOf, passOn, type Incoming, type IncomingGap } from './incoming.js';
import type { BridgeSettings } from '../options.js';
import type { Stream } from '../stream/stream.js';
import type { GapEvent } from '../types.js';

const ignore = (): void => {};

/** Short, and with no half of a surrogate pair, which Redis's JSON parser refuses. */
const brief = (error: string): string => Buffer.from(error.slice(0, 1000)).toString();

export class Worker {
  private readonly retrier: RetryLoop;
  private readonly news = new InterruptibleSleep();
  private readonly running = new Map<string, Promise<void>>();
  /** What Redis has yet to hear. Nothing is taken until it has, so `prefetch` bounds these too. */
  private readonly done: Turn['done'] = [];
  private readonly back: Turn['back'] = [];
  private readonly dead: Turn['dead'] = [];
  private loop: Promise<void> | undefined;
  private epoch: string | undefined;
  private told = '';
  private renewed = 0;
  private unanswered = false;
  private watching = false;
  private stopping = false;

  constructor(
    private readonly rail: Rail,
    private readonly stream: Stream,
    private readonly settings: BridgeSettings,
    private readonly group: string,
  ) {
    this.retrier = new RetryLoop((cause) => rail.reportError(settings.name, 'read', cause));
  }

  async start(): Promise<void> {
    [this.epoch] = await this.turn(0, true);
    this.loop = this.awaitListeners().then(() => this.retrier.repeat(() => this.step()));
  }

  /** An event that nobody hears counts as done, so modules, and whoever awaits `ready()`, get to add listeners first. */
  private async awaitListeners(): Promise<void> {
    await nextTurn();
    if (this.stopping) return;
    void this.rail.ready().then(this.news.interrupt, this.news.interrupt);
    await this.news.sleep(this.settings.timeout);
    await nextTurn();
  }

  async stop(): Promise<void> {
    const { timeout } = this.settings;
    this.stopping = true;
    await withTimeout<unknown>(Promise.all(this.running.values()), timeout, ignore);
    this.retrier.stop();
    this.news.interrupt();
    await this.loop;
    // If this fails, the leases run out by themselves.
    if (this.loop) await this.turn(0, true).catch(ignore);
  }

  private async turn(room: number, tidy = false): Promise<Outcome> {
    const { group, done, back, dead, told, unanswered: recover } = this;
    const { lease, tries, maxLength } = this.settings;
    const asked = now();
    const isDue = recover || asked - this.renewed > lease / 4;
    const renew = isDue ? [...this.running.keys()] : [];
    // A group that has vanished under a running worker must not pass over what was written since.
    const start = this.epoch ? 'oldest' : this.settings.start;
    const worker = this.stream.writer;
    const lists = { done, back, dead, renew };
    const turn: Turn = { group, worker, start, lease, tries, maxLength, room, ...lists, recover, told, tidy };
    const sent = [done, back, dead].map((list) => ({ list, count: list.length }));
    this.unanswered = true;
    const outcome = await this.stream.run(TURN, ['dead'], [JSON.stringify(turn)]);
    this.unanswered = false;
    for (const { list, count } of sent) list.splice(0, count);
    if (isDue) this.renewed = asked;
    for (const [raw, tries, error] of outcome[4]) this.announceDead(raw, tries, error);
    return outcome;
  }

  private async step(): Promise<void> {
    const { prefetch, lease, retryDelay } = this.settings;
    const room = this.stopping ? 0 : prefetch - this.running.size;
    const [epoch, tip, gap, taken] = await this.turn(room);
    if (!this.stopping) {
      if (epoch !== this.epoch && !gap.startsWith('reset')) this.announceGap('reset');
      if (gap) this.announceGap(gap.split(' ')[0] as GapEvent['reason']);
      [this.epoch, this.told] = [epoch, gap];
    }
    for (const [raw, tries] of taken) {
      const [id] = raw;
      if (this.running.has(id)) continue;
      if (this.stopping) this.back.push([id, 0, tries - 1]);
      else
        this.running.set(
          id,
          this.work(raw, tries).then(() => this.release(id)),
        );
    }
    if (taken.length < room) this.watch(tip);
    if (!gap || this.stopping) await this.news.sleep(Math.min(lease / 4, retryDelay));
  }

  private release(id: string): void {
    this.running.delete(id);
    this.news.interrupt();
  }

  /** Only a wake-up: events are taken by the script. If it fails, the next turn comes by the clock. */
  private watch(tip: string): void {
    if (this.watching) return;
    this.watching = true;
    this.stream
      .next(tip, 1)
      .finally(() => (this.watching = false))
      .then(this.news.interrupt, ignore);
  }

  /** Never rejects. */
  private async work(raw: RawEntry, tries: number): Promise<void> {
    const { rail, settings } = this;
    const [id] = raw;
    let incoming: Incoming | IncomingGap | undefined;
    try {
      incoming = incomingOf(entryOf(raw), settings);
    } catch (cause) {
      this.dead.push([id, tries, brief((cause as Error).message)]);
      return rail.reportError(settings.name, 'read', cause);
    }

    if (incoming && 'gap' in incoming) await passOn(rail, incoming, settings);
    if (!incoming || 'gap' in incoming) return void this.done.push(id);
    const { event, data, context } = incoming;
    let failure: string | null | undefined;
    try {
      const results = await emitAsyncWith(rail, event, data, { tries, ...context });
      failure = results.find(({ error }) => error !== null)?.error;
    } catch (cause) {
      // Only middleware makes it reject.
      failure = cause instanceof Error ? `${cause.message}` : 'Middleware refused it';
      rail.reportError(settings.name, event, cause);
    }
    if (typeof failure !== 'string') this.done.push(id);
    else if (tries >= settings.tries) this.dead.push([id, tries, brief(failure)]);
    else this.back.push([id, Math.ceil(backoff(tries - 1, settings.retryDelay, settings.lease)), tries]);
  }

  private announceGap(reason: GapEvent['reason']): void {
    const { stream, name } = this.settings;
    emitWith(this.rail, 'rail.redis.gap', { reason, stream, group: this.group }, { origin: name });
  }

  private announceDead(raw: RawEntry, tries: number, error: string): void {
    const { stream, name } = this.settings;
    let body: Body;
    try {
      body = readBody(stream, entryOf(raw));
    } catch {
      // It is no event, and was reported when it was read.
      return;
    }
    const { event, id = raw[0] } = body;
    emitWith(this.rail, 'rail.redis.dead', { stream, group: this.group, event, id, tries, error }, { origin: name });
  }
}
