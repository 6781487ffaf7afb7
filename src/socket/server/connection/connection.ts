/** A connection from its welcome to its close. It hands each message to the part whose job that is. */
import type { IncomingMessage } from 'node:http';
import * as wire from '../../protocol.js';
import { Allowance } from '../inbound/rate-limits.js';
import { Downlink, type Delivery, type DownlinkOwner, type Lull } from '../outbound/outbound-stream.js';
import { isWork } from '../inbound/frame-parser.js';
import type { Admission, Reception } from '../auth/admission.js';
import { verify } from '../auth/handshake.js';
import { deadline, type Heartbeat, type Patient } from './heartbeat.js';
import { Lease, type LeaseOwner } from '../auth/credential-refresh.js';
import { Lines, type Extensions } from './extensions.js';
import { Membership, type Admittance } from '../channels/membership.js';
import { affordable } from '../channels/pattern-tree.js';
import type { Attendance, Session } from '../sessions/sessions.js';
import type { Receiver, Transport } from './transport.js';

/** What the connections of a server share. */
export type Services = Reception &
  Admittance & {
    delivery: Delivery;
    heartbeat: Heartbeat;
    extensions: Extensions;
    /** Once true, nothing more that clients send is taken. */
    isStopping(): boolean;
    left(connection: Connection): void;
  };

const EVERYTHING = ['**'];

const patternsOf = ({ receive }: wire.Hello): string[] =>
  receive && `${receive}`.length <= wire.RECEIVE_LENGTH ? affordable(receive) : EVERYTHING;

export class Connection implements Receiver, Attendance, DownlinkOwner, LeaseOwner, Patient {
  readonly downlink: Downlink;
  heard = 0;
  private readonly token: string;
  private readonly lease: Lease;
  private readonly allowance: Allowance;
  private readonly membership: Membership;
  private lines: Lines | undefined;
  /** What came while the credentials were expired, and its size. */
  private deferred: { texts: string[]; length: number } | undefined;
  private progress = 0;
  private stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly services: Services,
    private readonly transport: Transport,
    private readonly request: IncomingMessage,
    readonly session: Session,
    { hello, token, expiry, position, gap, otherUser }: Admission,
  ) {
    const { settings, tail, delivery } = services;
    const { frameBytes, unackedBytes, depth, authTime } = settings.limits;
    const { interval, timeout } = settings.heartbeat;
    const isRevised = (hello.revision ?? 1) >= wire.REVISION;
    const isRejoining = isRevised && hello.rejoin === true;
    const start = position ?? { ...tail.position, since: tail.offset };
    this.token = token;
    this.allowance = new Allowance(settings.limits);
    this.lease = new Lease(this, expiry, isRevised ? authTime : 0);
    this.downlink = new Downlink(delivery, session.peer, this, patternsOf(hello), start);
    this.membership = new Membership(services, this.downlink, this, isRejoining);
    session.connection = transport.receiver = this;
    transport.takesPieces = isRevised;
    services.heartbeat.add(this);

    const terms: wire.Welcome = {
      ...{ session: token, epoch: start.epoch, offset: start.offset, resumed: !!position },
      ...{ frameBytes, unackedBytes, depth, silence: interval + timeout },
      ...(isRevised && { revision: wire.REVISION, server: tail.id, pulse: Math.max(10, timeout / 4), otherUser }),
    };
    this.send(JSON.stringify(['welcome', terms]));
    if (gap) this.downlink.skip(gap);
    for (const refusal of session.inbox.refusals) this.send(refusal);
    if (session.inbox.acknowledged) this.acknowledge(session.inbox.acknowledged);
    if (!isRejoining) this.downlink.start();
  }

  receive(messages: wire.ClientMessage[], text: string, bytes: number): void {
    if (this.services.isStopping()) return;
    const { allowance, session } = this;
    const works: wire.Work[] = [];
    let isNews = false;
    for (const message of messages) {
      if (isWork(message)) works.push(message);
      else if (message[0] === 'hello') this.close(wire.MALFORMED, 'Send only one hello');
      else if (!this.closeIf(allowance.control())) isNews = this.control(message) || isNews;
      if (this.transport.isClosed) return;
    }
    const last = session.inbox.backlog.add(works, text);
    this.closeIf(last ? allowance.owe(last, bytes) : isNews ? undefined : allowance.idle());
    session.inbox.pump();
  }

  end(code: number | undefined, isFarewell: boolean): void {
    const { session, downlink, services } = this;
    if (code === wire.GOING_AWAY) this.ping(true);
    if (code !== undefined && code !== wire.TOO_SLOW) downlink.framer.flush();
    clearTimeout(this.stallTimer);
    this.stallTimer = this.deferred = undefined;
    downlink.close();
    this.lease.end();
    this.membership.close();
    services.heartbeat.delete(this);
    session.lull = downlink.lull;
    session.connection = undefined;
    session.inbox.clear();
    if (isFarewell) services.sessions.forget(session);
    else services.sessions.release(session);
    this.lines?.tell('close');
    services.left(this);
  }

  close(code: number, reason: string): void {
    this.transport.close(code, reason);
  }

  // For the session and its inbox

  get lull(): Lull | undefined {
    return this.downlink.lull;
  }

  admits([type, , event]: wire.Work): boolean | undefined {
    const { channels, limits } = this.services.settings;
    if (this.isExpired || (type === 'ask' && this.downlink.replyBytes >= limits.unackedBytes)) return;
    const channel = channels.channelOf(event);
    return channel === undefined || this.membership.has(channel);
  }

  reply(message: string, mayDrop: boolean): boolean {
    const bytes = Buffer.byteLength(message);
    if (mayDrop && this.downlink.replyBytes + bytes > this.services.settings.limits.replyBytes) return false;
    this.downlink.reply(message, bytes);
    return true;
  }

  send(message: string): void {
    this.downlink.framer.send(message);
  }

  acknowledge(number: number): void {
    this.allowance.acknowledge(number);
    this.send(`["ack",${number}]`);
  }

  refresh(): void {
    this.lease.refresh();
  }

  evict(channel: string): void {
    this.membership.evict(channel);
  }

  isIn(channel: string): boolean {
    return !!this.membership.has(channel);
  }

  // For the downlink

  get isExpired(): boolean {
    return this.lease.isExpired;
  }

  write(frame: string): void {
    this.transport.write(frame);
    if (!this.stallTimer) this.watchStall();
  }

  evicted(channel: string): void {
    this.membership.evictLate(channel);
  }

  review(channel?: string): Promise<void> | undefined {
    return this.services.settings.log && this.membership.review(channel);
  }

  relieved(): void {
    this.session.inbox.pumpSoon();
  }

  // For the lease

  ask(): void {
    this.send('["renew"]');
  }

  async adopt(credentials: unknown): Promise<number | undefined> {
    const { settings, sessions, refused, report } = this.services;
    try {
      const verdict = await verify(settings, credentials, this.request);
      if (this.transport.isClosed) return;
      if ('reason' in verdict) {
        this.close(verdict.isDoubtful ? wire.STALE_CREDENTIALS : wire.UNAUTHORIZED, verdict.reason);
        if (!verdict.isDoubtful) refused(verdict.reason, verdict.cause);
      } else if (!sessions.owns(verdict.user, this.token)) {
        this.close(wire.STALE_CREDENTIALS, "The fresh credentials are another user's");
      } else {
        this.session.peer.user = verdict.user;
        await this.membership.renew();
        return verdict.expiry;
      }
    } catch (cause) {
      report('connect', cause);
    }
  }

  renewed(): void {
    const { deferred } = this;
    this.deferred = undefined;
    this.lines?.tell('renew');
    for (const text of deferred?.texts ?? []) if (!this.transport.isClosed) this.control(JSON.parse(text));
    this.drain();
    this.relieved();
  }

  lapse(): void {
    this.close(wire.STALE_CREDENTIALS, 'Fresh credentials are needed');
  }

  // For the heartbeat

  hasSpoken(): boolean {
    return this.progress !== (this.progress = this.transport.progress);
  }

  ping(isForNews: boolean): void {
    if (!isForNews || this.downlink.hasNews) this.downlink.framer.ping();
  }

  cutOff(): void {
    this.close(wire.TOO_SLOW, 'No answer to a ping');
  }

  /** Returns whether the message brought anything new. */
  private control(message: wire.Control): boolean {
    const { downlink, membership } = this;
    if (message[0] === 'auth') return this.lease.answer(message[1]);
    if (message[0] === 'pong') {
      const wasFull = downlink.isFull;
      const isNews = downlink.framer.confirm(message[1]);
      if (wasFull) this.drain();
      return isNews;
    }
    if (message[0] === 'probe') this.ping(false);
    else if (this.isExpired) this.defer(message);
    else if (message[0] === 'join') membership.join(message[1], message[2]);
    else if (message[0] === 'leave') membership.leave(message[1]);
    else if (message[0] === 'rejoined') membership.rejoined();
    else (this.lines ??= new Lines(this.services, downlink, this)).receive(message[1], message[2]);
    return message[0] !== 'probe';
  }

  private defer(message: wire.Control): void {
    const deferred = (this.deferred ??= { texts: [], length: 0 });
    const text = JSON.stringify(message);
    deferred.texts.push(text);
    if ((deferred.length += text.length) > this.services.settings.limits.frameBytes) this.lapse();
  }

  private drain(): void {
    this.downlink.drain();
    if (!this.downlink.isFull) this.lines?.tell('drain');
  }

  private closeIf(breach: string | undefined): boolean {
    if (breach) this.close(wire.OVER_LIMIT, breach);
    return !!breach;
  }

  /** Cuts off a client whose window is full, once nothing at all comes from it. */
  private watchStall(): void {
    const { transport, downlink } = this;
    this.stallTimer = undefined;
    if (!downlink.framer.isFull || transport.isClosed) return;
    const { heartbeat, limits } = this.services.settings;
    const { progress } = transport;
    this.stallTimer = deadline(heartbeat.timeout, () => {
      if (transport.progress !== progress) this.watchStall();
      else this.close(wire.TOO_SLOW, `${limits.unackedBytes} bytes went unacknowledged`);
    });
  }
}
