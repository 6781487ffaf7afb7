/** A connection from its welcome to its close. It passes each message to the part that handles it. */
import type { IncomingMessage } from 'node:http';
import * as wire from '../../protocol.js';
import type { Admission, HandshakeServices } from '../auth/admission.js';
import { CredentialRenewal, type RenewingConnection } from '../auth/renewal.js';
import { ChannelMembership, type MembershipServices } from '../channels/membership.js';
import { isWork } from '../inbound/frame-parser.js';
import { RateLimits, type ControlTotals } from '../inbound/rate-limits.js';
import { OutboundStream, type OutboundOwner, type OutboundServices } from '../outbound/outbound-stream.js';
import type { ServerSession, SessionConnection } from '../sessions/sessions.js';
import type { BufferBudget } from '../../../net/server/buffer-budget.js';
import { pollUntil } from './drain.js';
import { ExtensionPorts, type Extensions } from './extensions.js';
import { deadline, type Heartbeat, type HeartbeatTarget } from './heartbeat.js';
import type { FrameReceiver, ServerTransport } from './transport.js';
import { patternsOf, revisionOf, unstartedNotices, welcomeFor } from './opening-and-closing.js';

/** What the connections of a server share. */
export type ConnectionServices = HandshakeServices &
  MembershipServices & {
    delivery: OutboundServices;
    buffers: BufferBudget;
    controls: ControlTotals;
    heartbeat: Heartbeat;
    extensions: Extensions;
    /** True once the server is closing and starts no more work. */
    isStopping(): boolean;
    left(connection: SocketConnection, stateBytes: number): void;
  };

export class SocketConnection
  implements FrameReceiver, SessionConnection, OutboundOwner, RenewingConnection, HeartbeatTarget
{
  readonly outbound: OutboundStream;
  readonly membership: ChannelMembership;
  lastActiveBeat = 0;
  private readonly revision: number;
  private readonly stateBytes: number;
  private readonly renewal: CredentialRenewal;
  private readonly rateLimits: RateLimits;
  private ports: ExtensionPorts | undefined;
  /** Control messages that arrived while the credentials were expired, and their total length. */
  private deferred: { texts: string[]; length: number } | undefined;
  private isDraining = false;
  private progress = 0;
  private stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly services: ConnectionServices,
    private readonly transport: ServerTransport,
    request: IncomingMessage,
    readonly session: ServerSession,
    admission: Admission,
    stateBytes: number,
  ) {
    const { hello, token, expiry, position, gap, isUnverifiable } = admission;
    const { settings, tail, delivery } = services;
    const supportsChannels = (this.revision = revisionOf(hello)) >= wire.CHANNELS_REVISION;
    const isRejoining = supportsChannels && hello.rejoin === true;
    const start = position ?? { ...tail.position, since: tail.offset };
    this.stateBytes = stateBytes;
    this.rateLimits = new RateLimits(settings.limits, services.controls, session.identity);
    this.renewal = new CredentialRenewal(
      services,
      this,
      request,
      token,
      expiry,
      supportsChannels ? settings.limits.authTime : 0,
    );
    this.outbound = new OutboundStream(delivery, session.peer, this, patternsOf(hello), start);
    const rejoin = isRejoining ? { start, gap, isUnverifiable } : undefined;
    this.membership = new ChannelMembership(services, session, this.outbound, this, rejoin);
    session.connection = transport.receiver = this;
    transport.takesPieces = supportsChannels;
    transport.countBuffers(session.identity, services.buffers);
    services.heartbeat.add(this);

    const { jobs } = session.inbox;
    const { awaiting, replies } = session.resumeReplies(this);
    this.send(JSON.stringify(['welcome', welcomeFor(services, admission, start, awaiting)]));
    if (gap && !isRejoining) this.outbound.skip(gap);
    for (const refusal of jobs.refusals) this.send(refusal);
    if (jobs.acknowledged) this.acknowledge(jobs.acknowledged);
    if (!isRejoining) this.outbound.start();
    for (const [number, message] of replies) this.reply(number, message, false);
  }

  get isClosed(): boolean {
    return this.transport.isClosed;
  }

  /** Whether all the work that the client started has finished, and its outcomes have left this process. */
  get isDrained(): boolean {
    return this.session.inbox.jobs.isSettled && !this.outbound.replyBytes && this.transport.isFlushed;
  }

  close(code: number, reason: string): void {
    this.transport.close(code, reason);
  }

  // For the transport

  get bufferedBytes(): number {
    const { backlog, jobs } = this.session.inbox;
    const inbound = backlog.bytes + this.rateLimits.bytes + (this.deferred?.length ?? 0);
    return inbound + jobs.refusalBytes + this.outbound.replyBytes;
  }

  receive(messages: wire.SocketClientMessage[], text: string, bytes: number): void {
    const { rateLimits } = this;
    const { inbox } = this.session;
    const works = messages.filter(isWork);
    // Work is queued first, because a later message in the frame may cancel it.
    const last = inbox.backlog.add(works, text);
    let hadEffect = false;
    for (const message of messages) {
      if (isWork(message)) continue;
      if (message[0] === 'hello') this.close(wire.MALFORMED, 'Send only one hello');
      else if (message[0] === 'cancel' && inbox.cancel(message[1])) hadEffect = true;
      else if (!this.closeIf(rateLimits.control())) hadEffect = this.control(message) || hadEffect;
      if (this.isClosed) return;
    }
    this.closeIf(last ? rateLimits.countFrame(last, bytes) : hadEffect ? undefined : rateLimits.idle());
    inbox.pump();
  }

  end(code: number | undefined, isDeliberate: boolean): void {
    const { session, outbound, services } = this;
    if (code === wire.GOING_AWAY) this.ping(true);
    if (code === wire.GOING_AWAY || code === wire.STALE_CREDENTIALS) {
      for (const notice of unstartedNotices(session.inbox.backlog, this.revision)) this.send(notice);
    }
    if (code !== undefined && code !== wire.TOO_SLOW) outbound.batcher.flush();
    clearTimeout(this.stallTimer);
    this.stallTimer = this.deferred = undefined;
    const unsentReplies = outbound.close();
    this.renewal.schedule.end();
    this.membership.close();
    services.heartbeat.delete(this);
    session.resumePosition = outbound.resumePosition;
    session.connection = undefined;
    session.inbox.clear();
    if (code === wire.STALE_CREDENTIALS && this.revision >= wire.DRAINING_REVISION) {
      session.holdReplies(this, unsentReplies, services.buffers);
    }
    if (isDeliberate) services.sessions.forget(session, true);
    else services.sessions.release(session);
    this.ports?.notify('close');
    services.left(this, this.stateBytes);
  }

  // For the session and its inbox

  admits([type, , event]: wire.WorkMessage): boolean | undefined {
    const { channels, limits } = this.services.settings;
    if (this.isExpired || this.isDraining || this.services.isStopping()) return;
    const { replyBytes } = this.outbound;
    // A request waits only if this connection has unsent replies, because sending those is what resumes the inbox.
    if (type === 'ask' && replyBytes && (replyBytes >= limits.unackedBytes || !this.hasBufferRoom())) return;
    const channel = channels.channelOf(event);
    return channel === undefined || this.membership.has(channel);
  }

  reply(number: number, message: string, mayDrop: boolean): boolean {
    const { outbound } = this;
    const bytes = Buffer.byteLength(message);
    const isOverLimit =
      outbound.replyBytes + bytes > this.services.settings.limits.replyBytes ||
      (outbound.replyBytes > 0 && !this.hasBufferRoom(bytes));
    if (mayDrop && isOverLimit) return false;
    outbound.reply({ text: message, bytes, request: number });
    if (outbound.replyBytes) this.recountBuffers();
    return true;
  }

  recountBuffers(): void {
    this.transport.recountBuffers();
  }

  send(message: string): void {
    this.outbound.batcher.send(message);
  }

  acknowledge(number: number): void {
    this.rateLimits.acknowledge(number);
    this.send(`["ack",${number}]`);
  }

  refresh(): void {
    this.renewal.schedule.refresh();
  }

  // For the outbound stream

  get isExpired(): boolean {
    return this.renewal.schedule.isExpired;
  }

  hasBufferRoom(bytes?: number): boolean {
    return this.services.buffers.hasRoom(this.session.identity, bytes);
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

  resumeInbox(): void {
    this.session.inbox.pumpSoon();
  }

  // For the renewal of credentials

  requireReconnect(reason: string, timeout: number): void {
    // Without a shared log the client returns to this server, which keeps its replies for it.
    const keepsReplies = this.revision >= wire.DRAINING_REVISION && !this.services.settings.log;
    this.isDraining = true;
    void pollUntil(() => this.isClosed || this.isDrained, keepsReplies ? 0 : timeout).then(() =>
      this.close(wire.STALE_CREDENTIALS, reason),
    );
  }

  reauthorize(): Promise<void> {
    return this.membership.renew();
  }

  renewed(): void {
    const { deferred } = this;
    this.deferred = undefined;
    this.ports?.notify('renew');
    for (const text of deferred?.texts ?? []) if (!this.isClosed) this.control(JSON.parse(text));
    this.resumeSending();
    this.resumeInbox();
  }

  // For the heartbeat

  hasSent(): boolean {
    return this.progress !== (this.progress = this.transport.progress);
  }

  ping(onlyIfMoved: boolean): void {
    if (!onlyIfMoved || this.outbound.hasMoved) this.outbound.batcher.ping();
  }

  closeAsSilent(): void {
    this.close(wire.TOO_SLOW, 'No answer to a ping');
  }

  /** Handles a control message. Returns false if it changed nothing, which counts towards the flood limit. */
  private control(message: wire.ControlMessage): boolean {
    const { outbound, membership } = this;
    if (message[0] === 'auth') return this.renewal.schedule.answer(message[1]);
    // The request has already finished. The client could not know that, so this does not count as flooding.
    if (message[0] === 'cancel') return true;
    if (message[0] === 'pong') {
      const hadEffect = outbound.batcher.confirm(message[1]);
      if (hadEffect) this.resumeSending();
      return hadEffect;
    }
    if (message[0] === 'probe') this.ping(false);
    else if (this.services.isStopping()) return true;
    else if (this.isExpired) this.defer(message);
    else if (message[0] === 'join') membership.join(message[1], message[2]);
    else if (message[0] === 'leave') membership.leave(message[1]);
    else if (message[0] === 'rejoined') membership.rejoined();
    else (this.ports ??= new ExtensionPorts(this.services, outbound, this)).receive(message[1], message[2]);
    return message[0] !== 'probe';
  }

  private defer(message: wire.ControlMessage): void {
    const deferred = (this.deferred ??= { texts: [], length: 0 });
    const text = JSON.stringify(message);
    deferred.texts.push(text);
    if ((deferred.length += text.length) > this.services.settings.limits.frameBytes) this.renewal.renewalOverdue();
  }

  private resumeSending(): void {
    this.outbound.drain();
    if (!this.outbound.isFull) this.ports?.notify('drain');
  }

  private closeIf(breach: string | undefined): boolean {
    if (breach) this.close(wire.OVER_LIMIT, breach);
    return !!breach;
  }

  /** Closes a client that has `unackedBytes` outstanding and then sends nothing for `heartbeat.timeout`. */
  private watchStall(): void {
    const { transport, outbound } = this;
    this.stallTimer = undefined;
    if (!outbound.batcher.isFull || transport.isClosed) return;
    const { heartbeat, limits } = this.services.settings;
    const { progress } = transport;
    this.stallTimer = deadline(heartbeat.timeout, () => {
      if (transport.progress !== progress) this.watchStall();
      else this.close(wire.TOO_SLOW, `${limits.unackedBytes} bytes went unacknowledged`);
    });
  }
}
