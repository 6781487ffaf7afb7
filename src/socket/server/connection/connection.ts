/** A connection from its welcome to its close. It passes each message to the part that handles it. */
import type { IncomingMessage } from 'node:http';
import * as wire from '../../protocol.js';
import { RateLimits } from '../inbound/rate-limits.js';
import {
  OutboundStream,
  type OutboundServices,
  type OutboundOwner,
  type ResumePosition,
} from '../outbound/outbound-stream.js';
import { isWork } from '../inbound/frame-parser.js';
import type { Admission, HandshakeServices } from '../auth/admission.js';
import { verify } from '../auth/handshake.js';
import { deadline, type Heartbeat, type HeartbeatTarget } from './heartbeat.js';
import { CredentialRefresh, type RefreshOwner } from '../auth/credential-refresh.js';
import { ExtensionPorts, type Extensions } from './extensions.js';
import { ChannelMembership, type MembershipServices } from '../channels/membership.js';
import { limitPatternCost } from '../channels/pattern-tree.js';
import type { SessionConnection, ServerSession } from '../sessions/sessions.js';
import type { FrameReceiver, ServerTransport } from './transport.js';

/** What the connections of a server share. */
export type ConnectionServices = HandshakeServices &
  MembershipServices & {
    delivery: OutboundServices;
    heartbeat: Heartbeat;
    extensions: Extensions;
    /** True once the server is closing and ignores what clients send. */
    isStopping(): boolean;
    left(connection: SocketConnection): void;
  };

const EVERYTHING = ['**'];

const patternsOf = ({ receive }: wire.Hello): string[] =>
  receive && `${receive}`.length <= wire.RECEIVE_LENGTH ? limitPatternCost(receive) : EVERYTHING;

export class SocketConnection
  implements FrameReceiver, SessionConnection, OutboundOwner, RefreshOwner, HeartbeatTarget
{
  readonly outbound: OutboundStream;
  heard = 0;
  private readonly token: string;
  private readonly credentials: CredentialRefresh;
  private readonly rateLimits: RateLimits;
  private readonly membership: ChannelMembership;
  private ports: ExtensionPorts | undefined;
  /** Control messages that arrived while the credentials were expired, and their total length. */
  private deferred: { texts: string[]; length: number } | undefined;
  private progress = 0;
  private stallTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly services: ConnectionServices,
    private readonly transport: ServerTransport,
    private readonly request: IncomingMessage,
    readonly session: ServerSession,
    { hello, token, expiry, position, gap, otherUser }: Admission,
  ) {
    const { settings, tail, delivery } = services;
    const { frameBytes, unackedBytes, depth, authTime } = settings.limits;
    const { interval, timeout } = settings.heartbeat;
    const isRevised = (hello.revision ?? 1) >= wire.REVISION;
    const isRejoining = isRevised && hello.rejoin === true;
    const start = position ?? { ...tail.position, since: tail.offset };
    this.token = token;
    this.rateLimits = new RateLimits(settings.limits);
    this.credentials = new CredentialRefresh(this, expiry, isRevised ? authTime : 0);
    this.outbound = new OutboundStream(delivery, session.peer, this, patternsOf(hello), start);
    this.membership = new ChannelMembership(services, this.outbound, this, isRejoining);
    session.connection = transport.receiver = this;
    transport.takesPieces = isRevised;
    services.heartbeat.add(this);

    const terms: wire.Welcome = {
      ...{ session: token, epoch: start.epoch, offset: start.offset, resumed: !!position },
      ...{ frameBytes, unackedBytes, depth, silence: interval + timeout },
      ...(isRevised && { revision: wire.REVISION, server: tail.id, pulse: Math.max(10, timeout / 4), otherUser }),
    };
    this.send(JSON.stringify(['welcome', terms]));
    if (gap) this.outbound.skip(gap);
    for (const refusal of session.inbox.refusals) this.send(refusal);
    if (session.inbox.acknowledged) this.acknowledge(session.inbox.acknowledged);
    if (!isRejoining) this.outbound.start();
  }

  receive(messages: wire.ClientMessage[], text: string, bytes: number): void {
    if (this.services.isStopping()) return;
    const { rateLimits, session } = this;
    const works: wire.WorkMessage[] = [];
    let hadEffect = false;
    for (const message of messages) {
      if (isWork(message)) works.push(message);
      else if (message[0] === 'hello') this.close(wire.MALFORMED, 'Send only one hello');
      else if (!this.closeIf(rateLimits.control())) hadEffect = this.control(message) || hadEffect;
      if (this.transport.isClosed) return;
    }
    const last = session.inbox.backlog.add(works, text);
    this.closeIf(last ? rateLimits.countFrame(last, bytes) : hadEffect ? undefined : rateLimits.idle());
    session.inbox.pump();
  }

  end(code: number | undefined, isFarewell: boolean): void {
    const { session, outbound, services } = this;
    if (code === wire.GOING_AWAY) this.ping(true);
    if (code !== undefined && code !== wire.TOO_SLOW) outbound.batcher.flush();
    clearTimeout(this.stallTimer);
    this.stallTimer = this.deferred = undefined;
    outbound.close();
    this.credentials.end();
    this.membership.close();
    services.heartbeat.delete(this);
    session.resumePosition = outbound.resumePosition;
    session.connection = undefined;
    session.inbox.clear();
    if (isFarewell) services.sessions.forget(session);
    else services.sessions.release(session);
    this.ports?.tell('close');
    services.left(this);
  }

  close(code: number, reason: string): void {
    this.transport.close(code, reason);
  }

  // For the session and its inbox

  get resumePosition(): ResumePosition | undefined {
    return this.outbound.resumePosition;
  }

  admits([type, , event]: wire.WorkMessage): boolean | undefined {
    const { channels, limits } = this.services.settings;
    if (this.isExpired || (type === 'ask' && this.outbound.replyBytes >= limits.unackedBytes)) return;
    const channel = channels.channelOf(event);
    return channel === undefined || this.membership.has(channel);
  }

  reply(message: string, mayDrop: boolean): boolean {
    const bytes = Buffer.byteLength(message);
    if (mayDrop && this.outbound.replyBytes + bytes > this.services.settings.limits.replyBytes) return false;
    this.outbound.reply(message, bytes);
    return true;
  }

  send(message: string): void {
    this.outbound.batcher.send(message);
  }

  acknowledge(number: number): void {
    this.rateLimits.acknowledge(number);
    this.send(`["ack",${number}]`);
  }

  refresh(): void {
    this.credentials.refresh();
  }

  evict(channel: string): void {
    this.membership.evict(channel);
  }

  isIn(channel: string): boolean {
    return !!this.membership.has(channel);
  }

  // For the outbound stream

  get isExpired(): boolean {
    return this.credentials.isExpired;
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

  // For the credential refresh

  ask(): void {
    this.send('["renew"]');
  }

  async verifyRenewal(credentials: unknown): Promise<number | undefined> {
    const { settings, sessions, refused, report } = this.services;
    try {
      const verdict = await verify(settings, credentials, this.request);
      if (this.transport.isClosed) return;
      if ('reason' in verdict) {
        this.close(verdict.mayRetry ? wire.STALE_CREDENTIALS : wire.UNAUTHORIZED, verdict.reason);
        if (!verdict.mayRetry) refused(verdict.reason, verdict.cause);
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
    this.ports?.tell('renew');
    for (const text of deferred?.texts ?? []) if (!this.transport.isClosed) this.control(JSON.parse(text));
    this.drain();
    this.resumeInbox();
  }

  renewalOverdue(): void {
    this.close(wire.STALE_CREDENTIALS, 'Fresh credentials are needed');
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
    if (message[0] === 'auth') return this.credentials.answer(message[1]);
    if (message[0] === 'pong') {
      const wasFull = outbound.isFull;
      const hadEffect = outbound.batcher.confirm(message[1]);
      if (wasFull) this.drain();
      return hadEffect;
    }
    if (message[0] === 'probe') this.ping(false);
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
    if ((deferred.length += text.length) > this.services.settings.limits.frameBytes) this.renewalOverdue();
  }

  private drain(): void {
    this.outbound.drain();
    if (!this.outbound.isFull) this.ports?.tell('drain');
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
