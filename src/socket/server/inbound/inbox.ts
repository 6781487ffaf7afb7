/** Starts a session's events and requests: once each, in order, and no faster than the limits allow. */
import type { WorkMessage } from '../../protocol.js';
import { UNSHARED_CONTEXT } from '../../../internal/core-hooks.js';
import { InboundBacklog } from './backlog.js';
import type { InboundDispatcher } from './dispatch.js';
import type { SocketServerSettings } from '../settings.js';
import type { Peer } from '../types.js';
import type { UserAccounts } from '../sessions/users.js';
import { TokenBucket } from '../../../util/token-bucket.js';

/** Middleware can drop a request without settling it. Later messages wait this many milliseconds for it at most. */
const MIDDLEWARE_WAIT = 1000;

/**
 * Failures of events are resent on resume, in case the connection lost them. This many bytes of the latest are kept.
 */
const KEPT_REFUSALS = 64 * 1024;

/**
 * A session yields to the event loop after it has started this many bytes of work. Each message counts its data and a
 * fixed amount. A request counts more, because its reply may be large and is only known in a later turn.
 */
const TURN_WEIGHT = 4 * 2 ** 20;
const MESSAGE_WEIGHT = { emit: TURN_WEIGHT / 1024, ask: TURN_WEIGHT / 32 };

/** The approximate memory of the promises, timer and context of one running message. */
const JOB_WEIGHT = 2048;

/** What the inboxes of a server share. */
export interface InboxServices {
  settings: Pick<SocketServerSettings, 'name' | 'limits'>;
  dispatcher: InboundDispatcher;
  users: UserAccounts;
  /** Settles when the log has stored everything published so far. It is `undefined` if that is already so. */
  stored(): Promise<void> | undefined;
}

/** The connection, as an inbox sees it. */
export interface InboxConnection {
  /** Whether the client may send this message. `undefined` means that it must wait until `pumpSoon` is called. */
  admits(work: WorkMessage): boolean | undefined;
  /** Sends a reply. If it `mayDrop` and exceeds the limit on unread replies, this sends nothing and returns false. */
  reply(message: string, mayDrop: boolean): boolean;
  send(message: string): void;
  acknowledge(number: number): void;
}

interface InboxSession {
  readonly peer: Peer;
  readonly identity: string;
  readonly connection: InboxConnection | undefined;
}

interface Job {
  number: number;
  since: number;
  /** Its share of `workBytes`. */
  weight: number;
  finished: boolean;
  next: Job | undefined;
}

export class SessionInbox {
  /** The number up to which the client may forget its messages. */
  acknowledged = 0;
  readonly refusals: string[] = [];
  readonly backlog = new InboundBacklog();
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
    private readonly inboxServices: InboxServices,
    private readonly session: InboxSession,
  ) {
    this.bucket = new TokenBucket(inboxServices.settings.limits.messageRate);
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
    const { messageRate, concurrency, workBytes } = this.inboxServices.settings.limits;
    const now = Date.now();
    this.bucket.refill(now);

    while (!this.awaited && this.running < concurrency && this.runningWeight < workBytes) {
      const work = this.backlog.peek();
      const isMember = work && this.session.connection?.admits(work);
      if (isMember === undefined || !this.inboxServices.users.hasRoom(this.session.identity, this)) return;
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

  /** Starts a message, and returns how much it counts against `TURN_WEIGHT`. */
  private start(work: WorkMessage, isMember: boolean, since: number): number {
    const [type, number, event] = work;
    const { dispatcher, settings, users } = this.inboxServices;
    const { peer, identity, connection } = this.session;
    const id = (this.awaited = `${peer.id}.${number}`);
    const context = { __proto__: UNSHARED_CONTEXT, origin: settings.name, id, peer };
    const job: Job = { number, since, weight: 0, finished: false, next: undefined };
    this.last = this.first ? (this.last!.next = job) : (this.first = job);
    this.running++;
    // Charged before the listeners run, because one of them may end the connection.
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
      if (this.awaited && this.session.connection) this.timer = setTimeout(() => this.resume(), MIDDLEWARE_WAIT);
      job.finished = true;
      this.advance();
    }
    // Matching a name against patterns can take the square of its length.
    return job.weight + MESSAGE_WEIGHT[type] + Math.min(event.length, settings.limits.nameLength) ** 2;
  }

  private release({ weight }: Job): void {
    this.running--;
    this.runningWeight -= weight;
    this.inboxServices.users.refund(this.session.identity, JOB_WEIGHT + weight);
    this.pumpSoon();
  }

  private finish(job: Job): void {
    if (job.finished) return;
    job.finished = true;
    if (this.awaited && job.number === this.backlog.taken) this.arrive(this.awaited);
    this.release(job);
    this.advance();
  }

  /**
   * Acknowledges finished work once the log has stored what it published. After an earlier crash, the client resends
   * it.
   */
  private advance(): void {
    for (; this.first?.finished; this.first = this.first.next) this.finished = this.first.number;
    const { finished } = this;
    if (this.acknowledging || finished === this.acknowledged) return;
    this.acknowledging = true;
    Promise.resolve(this.inboxServices.stored()).then(
      () => {
        this.acknowledging = false;
        this.acknowledged = finished;
        this.session.connection?.acknowledge(finished);
        this.advance();
      },
      // The server has closed, and the client will resend these messages to the next one.
      () => {},
    );
  }
}
