/** Starts a session's events and requests: once each, in order, and no faster than the limits allow. */
import { TokenBucket } from '../../../util/token-bucket.js';
import type { WorkMessage } from '../../protocol.js';
import { InboundBacklog } from './backlog.js';
import { RunningJobs, type InboxServices, type JobConnection, type JobSession } from './jobs.js';

/** Middleware can drop a request without settling it. Later messages wait this many milliseconds for it at most. */
const MIDDLEWARE_WAIT = 1000;

/**
 * A session yields to the event loop after it has started this many bytes of work. Each message counts its data and a
 * fixed amount. A request counts more, because its reply may be large and is only known in a later turn.
 */
const TURN_WEIGHT = 4 * 2 ** 20;
const MESSAGE_WEIGHT = { emit: TURN_WEIGHT / 1024, ask: TURN_WEIGHT / 32 };

/** The connection, as an inbox sees it. */
export interface InboxConnection extends JobConnection {
  /** Whether the client may send this message. `undefined` means that it must wait until `pumpSoon` is called. */
  admits(work: WorkMessage): boolean | undefined;
  /** Messages remain in the backlog, where they count as buffered data. */
  recountBuffers(): void;
}

export class SessionInbox {
  readonly backlog = new InboundBacklog();
  readonly jobs: RunningJobs;
  private isPumpScheduled = false;
  private turnWeight = 0;
  /** The number of the message that is still in middleware, or 0. The next message must not overtake it. */
  private inMiddleware = 0;
  private timer: NodeJS.Timeout | undefined;
  private readonly rate: TokenBucket;

  constructor(
    private readonly services: InboxServices,
    private readonly session: JobSession<InboxConnection>,
  ) {
    this.rate = new TokenBucket(services.settings.limits.messageRate);
    this.jobs = new RunningJobs(services, session, (number) => {
      this.passedMiddleware(number);
      this.pumpSoon();
    });
  }

  /** Drops the messages that have not started, when the connection ends. */
  clear(): void {
    this.backlog.clear();
    if (this.timer) this.resume();
  }

  /** Records that a message has passed the middleware, or never will. */
  passedMiddleware(number: number): void {
    if (!this.inMiddleware || number !== this.inMiddleware) return;
    this.inMiddleware = 0;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.pumpSoon();
  }

  /** The caller of a request has given up. Returns whether that changed anything. */
  cancel(number: number): boolean {
    return this.jobs.cancel(number) || this.backlog.cancel(number);
  }

  /** Starts as many waiting messages as the limits allow. */
  pump(): void {
    if (this.timer || this.inMiddleware || this.backlog.isEmpty || this.turnWeight >= TURN_WEIGHT) return;
    const now = Date.now();
    this.rate.refill(now);
    while (this.startNext(now));
    if (!this.backlog.isEmpty) this.session.connection?.recountBuffers();
  }

  /** Calls `pump` in a microtask, because some listeners of the previous message may not have run yet. */
  pumpSoon(): void {
    if (this.isPumpScheduled || this.backlog.isEmpty) return;
    this.isPumpScheduled = true;
    queueMicrotask(() => {
      this.isPumpScheduled = false;
      this.pump();
    });
  }

  /** Returns whether another message may be tried at once. */
  private startNext(now: number): boolean {
    const { jobs, backlog, session } = this;
    const { users, settings } = this.services;
    const { messageRate, concurrency, workBytes, nameLength } = settings.limits;
    if (this.inMiddleware || jobs.count >= concurrency || jobs.weight >= workBytes) return false;
    const work = backlog.peek();
    const isMember = work && session.connection?.admits(work);
    if (isMember === undefined || !users.hasRoom(session.identity, this)) return false;
    if (this.rate.isEmpty || !users.takeToken(session.identity, now)) {
      this.timer = setTimeout(() => this.resume(), Math.max(10, 1000 / messageRate));
      return false;
    }
    this.rate.take();
    const [type, number, event] = work!;
    if (!backlog.take()) {
      jobs.skip(number);
      return true;
    }
    this.inMiddleware = number;
    const weight = jobs.start(work!, isMember, now);
    if (type === 'ask' && this.inMiddleware && session.connection) {
      this.timer = setTimeout(() => this.resume(), MIDDLEWARE_WAIT);
    }
    // Matching a name against patterns can take time in proportion to the square of its length.
    this.turnWeight += weight + MESSAGE_WEIGHT[type] + Math.min(event.length, nameLength) ** 2;
    if (this.turnWeight < TURN_WEIGHT) return true;
    setImmediate(() => {
      this.turnWeight = 0;
      this.pump();
    });
    return false;
  }

  private resume(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.inMiddleware = 0;
    this.pump();
  }
}
