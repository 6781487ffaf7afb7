/** Runs the guards for one connection's channels, and tells the client the outcomes. It does no I/O. */
import { RailError } from '../../../index.js';
import type { LogPosition } from '../../../internal/socket-log.js';
import type { MemoryBudget } from '../../../net/server/budget.js';
import type { LogTail } from '../log/tail.js';
import type { MembershipRecord } from './membership-record.js';
import { withTimeout } from '../../../util/time.js';
import { withDots, TRY_LATER } from '../../protocol.js';
import { isOutage } from '../../../net/server/error-classifier.js';
import type { OutboundStream } from '../outbound/outbound-stream.js';
import type { ErrorRedactor, ReportError } from '../inbound/error-redaction.js';
import type { SocketServerSettings } from '../settings.js';
import type { Peer } from '../types.js';
import { unclearVerdict } from '../../../net/server/guard-results.js';

/** The approximate memory of one membership, in addition to the copies of its channel's name. */
const SLOT_BYTES = 1024;

const bytesOf = (channel: string): number => SLOT_BYTES + 4 * channel.length;

export interface MembershipServices {
  settings: Pick<SocketServerSettings, 'channels' | 'limits'>;
  tail: LogTail;
  /** Counts the memory of connections and channels. */
  state: MemoryBudget;
  redactor: ErrorRedactor;
  report: ReportError;
}

/** How a client that was in channels before is resuming. */
export interface Rejoin {
  start: LogPosition;
  /** The gap to announce once the guards have run, so that the client receives everything that follows it. */
  gap: string | undefined;
  /** True if there is no record of the client's channels, so that the server has to trust what the client says. */
  isUnverifiable: boolean | undefined;
}

export interface MembershipOwner {
  close(code: number, reason: string): void;
  /** A join has been decided, so the events that waited for it may start. */
  resumeInbox(): void;
}

interface ChannelSlot {
  /** The number by which the client refers to this channel. */
  id: number;
  channel: string;
  guard(peer: Peer): unknown;
  /** Whether the client believes that it is a member. If so, a failure of the guard must not look like a refusal. */
  isKnownToClient: boolean;
  isGranted: boolean;
  isRouted: boolean;
  /** Whether the slot is kept only to deliver the events that were published before the eviction. */
  isEvicted: boolean;
  /** Whether the guard must run again, because access may have changed after it started. */
  isStale: boolean;
  checking: Promise<void> | undefined;
}

const forbidden = (channel: string): RailError => new RailError('FORBIDDEN', `This client may not be in '${channel}'`);

export class ChannelMembership {
  private readonly slots = new Map<string, ChannelSlot>();
  /** How many guards are still running for channels that the client has left. */
  private abandonedGuards = 0;

  /** True until the `rejoined` message. The joins before it are for channels that the client was already in. */
  private isRejoining: boolean;

  constructor(
    private readonly shared: MembershipServices,
    private readonly session: { identity: string; memberships: MembershipRecord },
    private readonly outbound: OutboundStream,
    private readonly owner: MembershipOwner,
    private readonly rejoin: Rejoin | undefined,
  ) {
    this.isRejoining = !!rejoin;
    // A client that never sends `rejoined` could otherwise grow its record with each connection.
    const { memberships } = session;
    if (!rejoin || memberships.size > 3 * shared.settings.limits.channels) memberships.retain(() => false);
  }

  /** Whether the client is in a channel, or `undefined` while its guard is running. */
  has(channel: string): boolean | undefined {
    const slot = this.slots.get(channel);
    return slot && !slot.isEvicted ? slot.isGranted || undefined : false;
  }

  join(id: number, name: string): void {
    const { channels, limits } = this.shared.settings;
    const refuse = (code: string, message: string): void =>
      this.sendLeft(id, this.shared.redactor.own(new RailError(code, message)), this.isRejoining);
    if (name.length > limits.nameLength) {
      return refuse('TOO_LARGE', `A channel's name is over the limit of ${limits.nameLength} characters`);
    }
    const channel = withDots(name);
    const guard = channels.guardOf(channel);
    if (!guard) return refuse('UNKNOWN_CHANNEL', channels.unknown(name).message);
    this.leave(channel);
    if (this.slots.size + this.abandonedGuards >= limits.channels) {
      return refuse('OVERFLOW', `'${name}' was not joined: the limit is ${limits.channels} channels`);
    }
    const { state } = this.shared;
    if (state.roomFor(this.session.identity) < bytesOf(channel)) {
      return refuse(
        'OVERFLOW',
        `'${name}' was not joined: this user has reached 'userStateBytes' or 'totalStateBytes'`,
      );
    }
    state.add(this.session.identity, bytesOf(channel));
    const flags = {
      isKnownToClient: this.isRejoining,
      isGranted: false,
      isRouted: false,
      isEvicted: false,
      isStale: false,
    };
    const slot: ChannelSlot = { id, channel, guard, ...flags, checking: undefined };
    this.slots.set(channel, slot);
    void this.check(slot);
  }

  /**
   * Starts sending events once the guards of the rejoined channels have finished, so that the replay covers those
   * channels.
   */
  rejoined(): void {
    if (!this.isRejoining) return;
    this.isRejoining = false;
    this.session.memberships.retain((channel) => this.slots.has(channel));
    void Promise.all([...this.slots.values()].map(({ checking }) => checking)).then(() => {
      if (this.rejoin!.gap) this.outbound.skip(this.rejoin!.gap);
      this.outbound.start();
    });
  }

  leave(name: string): void {
    const slot = this.slots.get(withDots(name));
    if (!slot) return;
    this.session.memberships.left(slot.channel);
    this.release(slot);
    if (slot.checking) this.owner.resumeInbox();
  }

  /**
   * An evicted member can send nothing more, but still receives the events published before now, however far behind it
   * is.
   */
  evict(channel: string): void {
    const slot = this.slots.get(channel);
    if (!slot || slot.isEvicted) return;
    slot.isEvicted = true;
    if (!slot.isKnownToClient) return this.forbid(slot);
    this.outbound.reply({ text: '', bytes: 0, onSend: () => (this.forbid(slot), false) });
  }

  /**
   * Applies an eviction from the log. It may be older than a join in progress, so for such a join the guard decides.
   */
  evictLate(channel: string): void {
    const slot = this.slots.get(channel);
    if (slot?.isRouted) this.forbid(slot);
    else if (slot) void this.check(slot);
  }

  /** Runs every guard again. */
  async renew(): Promise<void> {
    await Promise.all([...this.slots.values()].map((slot) => this.check(slot)));
  }

  /** Reruns the guard of one channel, or of all. Returns `undefined` if there is no guard to run. */
  review(channel?: string): Promise<void> | undefined {
    if (channel === undefined) return this.slots.size ? this.renew() : undefined;
    const slot = this.slots.get(channel);
    return slot && this.check(slot);
  }

  close(): void {
    for (const slot of this.slots.values()) this.release(slot);
  }

  /** A slot whose guard is still running counts against the limits until the guard has finished. */
  private release({ channel, checking }: ChannelSlot): void {
    const refund = (): void => this.shared.state.add(this.session.identity, -bytesOf(channel));
    this.slots.delete(channel);
    this.outbound.leave(channel);
    if (!checking) return refund();
    this.abandonedGuards++;
    void checking.then(() => {
      this.abandonedGuards--;
      refund();
    });
  }

  private isCurrent(slot: ChannelSlot): boolean {
    return this.slots.get(slot.channel) === slot;
  }

  private check(slot: ChannelSlot): Promise<void> {
    slot.isStale = true;
    return (slot.checking ??= this.decide(slot));
  }

  private async decide(slot: ChannelSlot): Promise<void> {
    const { redactor, report } = this.shared;
    const { channel } = slot;
    let verdict: unknown;
    let thrown: { cause: unknown } | undefined;
    try {
      do {
        slot.isStale = false;
        verdict = await this.runGuard(slot);
      } while (verdict === true && slot.isStale && this.isCurrent(slot));
    } catch (cause) {
      thrown = { cause };
    }
    slot.checking = undefined;
    if (!this.isCurrent(slot)) return;

    if (!thrown && verdict === true) this.grant(slot);
    else if (!thrown) this.forbid(slot);
    else if (!isOutage(thrown.cause)) this.remove(slot, redactor.thrown(channel, thrown.cause));
    else if (!slot.isKnownToClient) this.remove(slot, redactor.thrown(channel, thrown.cause, true));
    else {
      this.owner.close(TRY_LATER, 'A channel cannot be authorised for now');
      report(channel, thrown.cause);
    }
    if (verdict && verdict !== true) report(channel, unclearVerdict(channel, verdict));
    this.owner.resumeInbox();
  }

  private async runGuard({ guard, channel }: ChannelSlot): Promise<unknown> {
    const { authTime } = this.shared.settings.limits;
    const verdict: any = guard(this.outbound.peer);
    if (typeof verdict?.then !== 'function') return verdict;
    return withTimeout(verdict, authTime, () => {
      throw new RailError('TRY_LATER', `The guard of '${channel}' took over ${authTime} ms`);
    });
  }

  private grant(slot: ChannelSlot): void {
    if (slot.isGranted) return;
    slot.isGranted = true;
    const { tail } = this.shared;
    const admittedAt = tail.position;
    const route = (): boolean => {
      if (!this.isCurrent(slot)) return false;
      const { position } = this.outbound;
      const since =
        (slot.isKnownToClient && this.memberSince(slot)) ||
        (tail.isLater(admittedAt, position) ? admittedAt : position);
      this.session.memberships.joined(slot.channel, since);
      this.outbound.join(slot.channel, since);
      return (slot.isKnownToClient = slot.isRouted = true);
    };
    // A new member receives exactly the events that follow the `joined` message, however far behind the client is.
    const text = `["joined",${slot.id}]`;
    if (slot.isKnownToClient) route();
    else this.outbound.reply({ text, bytes: text.length, onSend: route });
  }

  /** Returns the position since which a rejoining client is known to have been in a channel. */
  private memberSince({ channel }: ChannelSlot): LogPosition | undefined {
    const { start, isUnverifiable } = this.rejoin!;
    return isUnverifiable ? start : this.session.memberships.memberSince(channel, start);
  }

  private forbid(slot: ChannelSlot): void {
    this.remove(slot, this.shared.redactor.own(forbidden(slot.channel)));
  }

  private remove(slot: ChannelSlot, failure: string): void {
    if (!this.isCurrent(slot)) return;
    this.leave(slot.channel);
    this.sendLeft(slot.id, failure, slot.isKnownToClient);
  }

  /**
   * Sends `left`. A member gets it at once, so that it cannot first receive a position beyond events that it was not
   * sent.
   */
  private sendLeft(id: number, failure: string, isKnownToClient: boolean): void {
    const text = `["left",${id},${failure}]`;
    if (!isKnownToClient) return this.outbound.reply({ text, bytes: Buffer.byteLength(text) });
    this.outbound.forgetResumePosition();
    this.outbound.batcher.send(text);
  }
}
