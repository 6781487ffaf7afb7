/** Puts a session's events and requests on the bus: once each, in order, and no faster than the limits allow. */
import { RailError } from '../../index.js';
import { decode } from '../../shared/codec.js';
import { encodeFailure, isRailError } from '../failure.js';
import { FRAME_SLACK, type Work } from '../protocol.js';
import { encodeOutgoing } from './entries.js';
import type { Hub } from './hub.js';
import type { Session } from './sessions.js';

/** Middleware may drop a request and never say so. It holds up what follows for this many milliseconds at most. */
const REQUEST_PATIENCE = 1000;

/** Refusals are sent again on resuming, since the link may have dropped them: the latest, up to this many bytes. */
const KEPT_REFUSALS = 64 * 1024;

interface Job {
  number: number;
  since: number;
  finished: boolean;
  next: Job | undefined;
}

export class Inbox {
  /** The number up to which the client may forget its messages. */
  acknowledged = 0;
  readonly refusals: string[] = [];
  private refusalBytes = 0;
  private waiting: Work[] = [];
  private index = 0;
  private started = 0;
  private finished = 0;
  private acknowledging = false;
  private pumping = false;
  /** The jobs after `finished`, oldest first. */
  private first: Job | undefined;
  private last: Job | undefined;
  private running = 0;
  /** The id of the message that is still in middleware. The next must not overtake it. */
  private awaited: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private tokens = 0;
  private refilled = 0;

  constructor(
    private readonly hub: Hub,
    private readonly session: Session,
  ) {}

  /** Queues a message. Returns false for one that it has had before. */
  add(work: Work): boolean {
    const isNew = work[1] > (this.waiting[this.waiting.length - 1]?.[1] ?? this.started);
    if (isNew) this.waiting.push(work);
    return isNew;
  }

  /** Drops what has not started, when the connection ends. The client still has it. */
  clear(): void {
    this.waiting = [];
    this.index = 0;
    if (this.timer) this.resume();
  }

  /** Notes that a message has come through the middleware, or never will. */
  arrive(id: unknown): void {
    if (!this.awaited || id !== this.awaited) return;
    this.awaited = undefined;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.pumpSoon();
  }

  /** Stops waiting for listeners that began before `time`. */
  expire(time: number): void {
    for (let job = this.first; job && job.since < time; job = job.next) this.finish(job);
  }

  pump(): void {
    if (this.timer || this.awaited || !this.waiting.length) return;
    const { messageRate, concurrency } = this.hub.settings.limits;
    const now = Date.now();
    this.tokens = Math.min(messageRate, this.tokens + (Math.max(0, now - this.refilled) * messageRate) / 1000);
    this.refilled = now;

    for (let work; !this.awaited && this.running < concurrency && (work = this.waiting[this.index]);) {
      if (this.tokens < 1) {
        this.timer = setTimeout(() => this.resume(), Math.max(10, 1000 / messageRate));
        break;
      }
      this.tokens--;
      this.index++;
      this.start(work, now);
    }
    if (this.index * 2 >= this.waiting.length) {
      this.waiting = this.waiting.slice(this.index);
      this.index = 0;
    }
  }

  /** Not at once: the listeners of the message before may not all have run. */
  private pumpSoon(): void {
    if (this.pumping || this.index === this.waiting.length) return;
    this.pumping = true;
    queueMicrotask(() => {
      this.pumping = false;
      this.pump();
    });
  }

  private resume(): void {
    clearTimeout(this.timer);
    this.timer = this.awaited = undefined;
    this.pump();
  }

  private start([type, number, event, json]: Work, since: number): void {
    const { rail, settings } = this.hub;
    const { peer, connection } = this.session;
    const id = (this.awaited = `${peer.id}.${number}`);
    const context = { origin: settings.name, id, peer };
    const job: Job = { number, since, finished: false, next: undefined };
    this.last = this.first ? (this.last!.next = job) : (this.first = job);
    this.started = number;
    this.running++;

    let outcome: Promise<unknown>;
    try {
      if (!settings.accepts(event)) throw new RailError('NOT_ACCEPTED', `The server does not accept '${event}'`);
      const data = decode(json, settings.limits.depth);
      outcome =
        type === 'emit'
          ? rail.emitAsync(event, data, context)
          : rail.request(event, data, { context, timeout: settings.limits.workTime, module: settings.name });
    } catch (cause) {
      outcome = Promise.reject(cause);
    }

    if (type === 'emit') {
      outcome.then(
        () => this.finish(job),
        (cause) => {
          this.refuse(this.failure(number, cause));
          this.finish(job);
          if (!isRailError(cause)) this.hub.report(event, cause);
        },
      );
      return;
    }
    // A request is acknowledged at once, and counts as running until it has its reply.
    if (this.awaited && this.session.connection) this.timer = setTimeout(() => this.resume(), REQUEST_PATIENCE);
    job.finished = true;
    this.advance();
    const answer = (message: string): void => {
      this.running--;
      this.arrive(id);
      connection?.reply(message);
      this.pumpSoon();
    };
    outcome
      .then((reply) => `["reply",${number},${encodeOutgoing(event, reply, '', settings.limits)}]`)
      .then(answer, (cause) => answer(this.failure(number, cause)));
  }

  private failure(number: number, cause: unknown): string {
    return `["fail",${number},${encodeFailure(cause, this.hub.settings.limits.frameBytes - 2 * FRAME_SLACK)}]`;
  }

  private refuse(message: string): void {
    this.refusals.push(message);
    this.refusalBytes += message.length;
    while (this.refusalBytes > KEPT_REFUSALS) this.refusalBytes -= this.refusals.shift()!.length;
    this.session.connection?.downlink?.send(message);
  }

  private finish(job: Job): void {
    if (job.finished) return;
    job.finished = true;
    this.running--;
    if (this.awaited && job.number === this.started) this.arrive(this.awaited);
    this.pumpSoon();
    this.advance();
  }

  /** Acknowledges finished work once the log has what it published, so that a crash before then brings it again. */
  private advance(): void {
    for (; this.first?.finished; this.first = this.first.next) this.finished = this.first.number;
    const { finished } = this;
    if (this.acknowledging || finished === this.acknowledged) return;
    this.acknowledging = true;
    Promise.resolve(this.hub.journal.pending).then(
      () => {
        this.acknowledging = false;
        this.acknowledged = finished;
        this.session.connection?.acknowledge(finished);
        this.advance();
      },
      // The server has closed, and the client will bring it to the next one.
      () => {},
    );
  }
}
