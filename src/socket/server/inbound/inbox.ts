/** Starts a session's events and requests: once each, in order, and no faster than the limits allow. */
import type { Work } from '../../protocol.js';
import { UNSHARED_CONTEXT } from '../../../internal/core-hooks.js';
import { Backlog } from './backlog.js';
import type { Dispatcher } from './dispatch.js';
import type { Settings } from '../settings.js';
import type { Peer } from '../types.js';
import type { Users } from '../sessions/users.js';
import { TokenBucket } from '../../../util/token-bucket.js';

/** Middleware may drop a request and never say so. It holds up what follows for this many milliseconds at most. */
const REQUEST_PATIENCE = 1000;

/** Refusals are sent again on resuming, since the link may have dropped them: the latest, up to this many bytes. */
const KEPT_REFUSALS = 64 * 1024;

/**
 * The weight that a session may start before the event loop gets a turn, and what each message adds to that of its
 * data. A request adds more: its reply may be large, and shows only in a later turn.
 */
const TURN_WEIGHT = 4 * 2 ** 20;
const MESSAGE_WEIGHT = { emit: TURN_WEIGHT / 1024, ask: TURN_WEIGHT / 32 };

/** What the promises, timer and context of a message in progress take. */
const JOB_WEIGHT = 2048;

/** What the inboxes of a server share. */
export interface Workplace {
  settings: Pick<Settings, 'name' | 'limits'>;
  dispatcher: Dispatcher;
  users: Users;
  /** Settles when the log has all that was published so far; nothing if it has already. */
  stored(): Promise<void> | undefined;
}

/** The connection, as an inbox sees it. */
export interface Outlet {
  /** Whether the client may send this; nothing if it has to wait, and then `pumpSoon` follows. */
  admits(work: Work): boolean | undefined;
  /** Returns false, and sends nothing, if a reply that `mayDrop` is more than the connection will hold. */
  reply(message: string, mayDrop: boolean): boolean;
  send(message: string): void;
  acknowledge(number: number): void;
}

interface Sender {
  readonly peer: Peer;
  readonly identity: string;
  readonly connection: Outlet | undefined;
}

interface Job {
  number: number;
  since: number;
  /** Its share of `workBytes`. */
  weight: number;
  finished: boolean;
  next: Job | undefined;
}

export class Inbox {
  /** The number up to which the client may forget its messages. */
  acknowledged = 0;
  readonly refusals: string[] = [];
  readonly backlog = new Backlog();
  private refusalBytes = 0;
  private finished = 0;
  private acknowledging = false;
  private pumping = false;
  /** The jobs after `finished`, oldest first. */
  private first: Job | undefined;
  private last: Job | undefined;
  private running = 0;
  private runningWeight = 0;
  private turnWeight = 0;
  /** The id of the message that is still in middleware. The next must not overtake it. */
  private awaited: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private readonly bucket: TokenBucket;

  constructor(
    private readonly workplace: Workplace,
    private readonly session: Sender,
  ) {
    this.bucket = new TokenBucket(workplace.settings.limits.messageRate);
  }

  /** Drops what has not started, when the connection ends. */
  clear(): void {
    this.backlog.clear();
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

  /** Whether an event's listeners are still running. */
  get isBusy(): boolean {
    return this.first !== undefined;
  }

  /** Stops waiting for listeners that began before `time`. */
  expire(time: number): void {
    for (let job = this.first; job && job.since < time; job = job.next) this.finish(job);
  }

  /** Tells the client that an event has failed. It must come before the acknowledgement. */
  refuse(number: number, failure: string): void {
    const message = `["fail",${number},${failure}]`;
    this.refusals.push(message);
    this.refusalBytes += message.length;
    while (this.refusalBytes > KEPT_REFUSALS) this.refusalBytes -= this.refusals.shift()!.length;
    this.session.connection?.send(message);
  }

  pump(): void {
    if (this.timer || this.awaited || this.backlog.isEmpty || this.turnWeight >= TURN_WEIGHT) return;
    const { messageRate, concurrency, workBytes } = this.workplace.settings.limits;
    const now = Date.now();
    this.bucket.refill(now);

    while (!this.awaited && this.running < concurrency && this.runningWeight < workBytes) {
      const work = this.backlog.peek();
      const isMember = work && this.session.connection?.admits(work);
      if (isMember === undefined || !this.workplace.users.hasRoom(this.session.identity, this)) return;
      if (this.bucket.isEmpty) {
        this.timer = setTimeout(() => this.resume(), Math.max(10, 1000 / messageRate));
        return;
      }
      this.bucket.take();
      this.backlog.take();
      if ((this.turnWeight += this.start(work!, isMember, now)) < TURN_WEIGHT) continue;
      setImmediate(() => {
        this.turnWeight = 0;
        this.pump();
      });
      return;
    }
  }

  /** Not at once: the listeners of the message before may not all have run. */
  pumpSoon(): void {
    if (this.pumping || this.backlog.isEmpty) return;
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

  /** Returns what it weighs against the turn. */
  private start(work: Work, isMember: boolean, since: number): number {
    const [type, number, event] = work;
    const { dispatcher, settings, users } = this.workplace;
    const { peer, identity, connection } = this.session;
    const id = (this.awaited = `${peer.id}.${number}`);
    const context = { __proto__: UNSHARED_CONTEXT, origin: settings.name, id, peer };
    const job: Job = { number, since, weight: 0, finished: false, next: undefined };
    this.last = this.first ? (this.last!.next = job) : (this.first = job);
    this.running++;
    // First, since a listener may end the connection.
    users.charge(identity, JOB_WEIGHT);

    job.weight = dispatcher.start(work, context, isMember, (reply, failure) => {
      if (type === 'emit') {
        if (failure) this.refuse(number, failure);
        return this.finish(job);
      }
      this.release(job);
      this.arrive(id);
      if (reply !== undefined && connection?.reply(`["reply",${number},${reply}]`, true)) return;
      connection?.reply(`["fail",${number},${failure ?? dispatcher.overflow(event)}]`, false);
    });
    this.runningWeight += job.weight;
    users.charge(identity, job.weight);

    if (type === 'ask') {
      // A request is acknowledged at once, and counts as running until it has its reply.
      if (this.awaited && this.session.connection) this.timer = setTimeout(() => this.resume(), REQUEST_PATIENCE);
      job.finished = true;
      this.advance();
    }
    // Matching a name against patterns can take the square of its length.
    return job.weight + MESSAGE_WEIGHT[type] + Math.min(event.length, settings.limits.nameLength) ** 2;
  }

  private release({ weight }: Job): void {
    this.running--;
    this.runningWeight -= weight;
    this.workplace.users.refund(this.session.identity, JOB_WEIGHT + weight);
    this.pumpSoon();
  }

  private finish(job: Job): void {
    if (job.finished) return;
    job.finished = true;
    if (this.awaited && job.number === this.backlog.taken) this.arrive(this.awaited);
    this.release(job);
    this.advance();
  }

  /** Acknowledges finished work once the log has what it published, so that a crash before then brings it again. */
  private advance(): void {
    for (; this.first?.finished; this.first = this.first.next) this.finished = this.first.number;
    const { finished } = this;
    if (this.acknowledging || finished === this.acknowledged) return;
    this.acknowledging = true;
    Promise.resolve(this.workplace.stored()).then(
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
