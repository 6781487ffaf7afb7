/** Runs a session's events and requests, reports their outcomes, and acknowledges them. */
import { UNSHARED_CONTEXT } from '../../../internal/core-hooks.js';
import type { WorkMessage } from '../../protocol.js';
import type { UserAccounts } from '../sessions/users.js';
import type { SocketServerSettings } from '../settings.js';
import type { Peer } from '../types.js';
import type { DispatchedWork, InboundDispatcher } from './dispatch.js';

/** Failures of events are resent on resume, in case they were lost. This many bytes of the latest are kept. */
const KEPT_REFUSALS = 64 * 1024;

/** The approximate memory of the promises, timer and context of one running message. */
const JOB_WEIGHT = 2048;

/** What the sessions of a server share. */
export interface InboxServices {
  settings: Pick<SocketServerSettings, 'name' | 'limits'>;
  dispatcher: InboundDispatcher;
  users: UserAccounts;
  /** Settles when the log has stored everything published so far. It is `undefined` if that is already so. */
  stored(): Promise<void> | undefined;
}

export interface ReplyTarget {
  /** Sends a reply. If it `mayDrop` and exceeds a limit on unread replies, this sends nothing and returns false. */
  reply(number: number, message: string, mayDrop: boolean): boolean;
}

export interface JobConnection extends ReplyTarget {
  send(message: string): void;
  acknowledge(number: number): void;
}

export interface JobSession<Connection = JobConnection> {
  readonly peer: Peer;
  readonly identity: string;
  readonly connection: Connection | undefined;
}

interface Job extends DispatchedWork {
  number: number;
  /** The number of the message that started before it. */
  previous: number;
  since: number;
  /** Where a request's reply goes. It is `undefined` once nobody waits for it. */
  target: ReplyTarget | undefined;
}

export class RunningJobs {
  /** The number up to which the client may forget its messages. */
  acknowledged = 0;
  readonly refusals: string[] = [];
  refusalBytes = 0;
  /** The decoded size of the running jobs. */
  weight = 0;
  /** Both are by number, oldest first. A request is acknowledged when it starts, and an event when it has finished. */
  private readonly events = new Map<number, Job>();
  private readonly requests = new Map<number, Job>();
  private lastStarted = 0;
  private isAcknowledging = false;

  constructor(
    private readonly services: InboxServices,
    private readonly session: JobSession,
    private readonly onEnd: (number: number) => void,
  ) {}

  get count(): number {
    return this.events.size + this.requests.size;
  }

  /** Whether every message that was started has finished and been acknowledged. */
  get isSettled(): boolean {
    return !this.count && this.acknowledged === this.lastStarted;
  }

  /** Returns the decoded size of the message. */
  start(work: WorkMessage, isMember: boolean, since: number): number {
    const [type, number, event] = work;
    const { dispatcher, settings, users } = this.services;
    const { peer, identity, connection: target } = this.session;
    const context = { __proto__: UNSHARED_CONTEXT, origin: settings.name, id: `${peer.id}.${number}`, peer };
    const previous = this.lastStarted;
    const job: Job = { number, previous, since, target, weight: 0, outcome: undefined, abandon: undefined };
    this.lastStarted = number;
    (type === 'ask' ? this.requests : this.events).set(number, job);

    dispatcher.start(work, context, isMember, job, (reply, failure, isOverdue) => {
      if (type === 'emit' && failure) this.refuse(number, failure);
      this.end(job, isOverdue);
      if (type === 'emit') return;
      if (reply !== undefined && job.target?.reply(number, `["reply",${number},${reply}]`, true)) return;
      job.target?.reply(number, `["fail",${number},${failure ?? dispatcher.overflow(event)}]`, false);
    });
    this.weight += job.weight;
    users.charge(identity, JOB_WEIGHT + job.weight);
    if (type === 'ask') this.acknowledge();
    return job.weight;
  }

  /** Acknowledges a message without running it. */
  skip(number: number): void {
    this.lastStarted = number;
    this.acknowledge();
  }

  /** Tells the client that an event has failed. It must come before the acknowledgement. */
  refuse(number: number, failure: string): void {
    const message = `["fail",${number},${failure}]`;
    this.refusals.push(message);
    this.refusalBytes += message.length;
    while (this.refusalBytes > KEPT_REFUSALS) this.refusalBytes -= this.refusals.shift()!.length;
    this.session.connection?.send(message);
  }

  /** The caller of a request has given up. Returns whether that request was running and still awaited. */
  cancel(number: number): boolean {
    const job = this.requests.get(number);
    if (!job?.target) return false;
    job.target = undefined;
    job.abandon?.();
    return true;
  }

  /** Sends the replies that would have gone to `from` to `to` instead. Returns the numbers of those requests. */
  redirect(from: ReplyTarget, to: ReplyTarget | undefined): number[] {
    const jobs = [...this.requests.values()].filter(({ target }) => target === from);
    for (const job of jobs) job.target = to;
    return jobs.map(({ number }) => number);
  }

  /** Stops waiting for the listeners of events that started before `time`. */
  expire(time: number): void {
    for (const job of this.events.values()) if (job.since < time) this.end(job, true);
  }

  /** Gives up on every job. The events fail, so that the client does not have the next server run them again. */
  abandon(failure: string): void {
    for (const number of this.requests.keys()) this.cancel(number);
    for (const number of this.events.keys()) this.refuse(number, failure);
    this.expire(Infinity);
  }

  private end(job: Job, isOverdue?: boolean): void {
    if (!this.events.delete(job.number) && !this.requests.delete(job.number)) return;
    const { users } = this.services;
    const { identity } = this.session;
    this.weight -= job.weight;
    if (isOverdue && job.outcome) users.chargeOverdue(identity, JOB_WEIGHT + job.weight, job.outcome);
    users.refund(identity, JOB_WEIGHT + job.weight);
    this.onEnd(job.number);
    this.acknowledge();
  }

  /** Acknowledges finished work once the log has stored what it published. After a crash before that, it is resent. */
  private acknowledge(): void {
    if (this.isAcknowledging) return;
    const finished = this.events.size ? this.events.values().next().value!.previous : this.lastStarted;
    if (finished === this.acknowledged) return;
    this.isAcknowledging = true;
    Promise.resolve(this.services.stored()).then(
      () => {
        this.isAcknowledging = false;
        this.acknowledged = finished;
        this.session.connection?.acknowledge(finished);
        this.acknowledge();
      },
      // The server has closed, and the client will resend these messages to the next one.
      () => {},
    );
  }
}
