/** Runs the guards for one connection's channels, and tells the client the outcomes. It does no I/O. */
import { RailError } from '../../../index.js';
import { withTimeout } from '../../../util/time.js';
import { withDots, TRY_LATER } from '../../protocol.js';
import { isOutage } from '../../../net/server/error-classifier.js';
import type { OutboundStream } from '../outbound/outbound-stream.js';
import type { ErrorRedactor, ReportError } from '../inbound/error-redaction.js';
import type { SocketServerSettings } from '../settings.js';
import type { Peer } from '../types.js';
import { unclearVerdict } from '../../../net/server/guard-results.js';

export interface MembershipServices {
  settings: Pick<SocketServerSettings, 'channels' | 'limits'>;
  redactor: ErrorRedactor;
  report: ReportError;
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
  isHeld: boolean;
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
  private orphans = 0;

  /** With `isRejoining`, the joins before the `rejoined` message are for channels that the client was already in. */
  constructor(
    private readonly shared: MembershipServices,
    private readonly outbound: OutboundStream,
    private readonly owner: MembershipOwner,
    private isRejoining: boolean,
  ) {}

  /** Whether the client is in a channel, or `undefined` while its guard is running. */
  has(channel: string): boolean | undefined {
    const slot = this.slots.get(channel);
    return slot && !slot.isEvicted ? slot.isGranted || undefined : false;
  }

  join(id: number, name: string): void {
    const { channels, limits } = this.shared.settings;
    const refuse = (code: string, message: string): void =>
      this.tellLeft(id, this.shared.redactor.own(new RailError(code, message)), this.isRejoining);
    if (name.length > limits.nameLength) {
      return refuse('TOO_LARGE', `A channel's name is over the limit of ${limits.nameLength} characters`);
    }
    const channel = withDots(name);
    const guard = channels.guardOf(channel);
    if (!guard) return refuse('UNKNOWN_CHANNEL', channels.unknown(name).message);
    this.leave(channel);
    if (this.slots.size + this.orphans >= limits.channels) {
      return refuse('OVERFLOW', `'${name}' was not joined: the limit is ${limits.channels} channels`);
    }
    const flags = { isHeld: this.isRejoining, isGranted: false, isRouted: false, isEvicted: false, isStale: false };
    const slot: ChannelSlot = { id, channel, guard, ...flags, checking: undefined };
    this.slots.set(channel, slot);
    void this.check(slot);
  }

  /** Starts the events once the channels named so far are decided, so that the replay covers them. */
  rejoined(): void {
    if (!this.isRejoining) return;
    this.isRejoining = false;
    void Promise.all([...this.slots.values()].map(({ checking }) => checking)).then(() => this.outbound.start());
  }

  leave(name: string): void {
    const slot = this.slots.get(withDots(name));
    if (!slot) return;
    this.slots.delete(slot.channel);
    this.outbound.leave(slot.channel);
    if (!slot.checking) return;
    this.orphans++;
    void slot.checking.then(() => this.orphans--);
    this.owner.resumeInbox();
  }

  /**
   * An evicted member can send nothing more, but still receives the events published before now, however far behind it
   * is.
   */
  evict(channel: string): void {
    const slot = this.slots.get(channel);
    if (!slot || slot.isEvicted) return;
    slot.isEvicted = true;
    if (!slot.isHeld) return this.forbid(slot);
    this.outbound.reply('', 0, () => (this.forbid(slot), false));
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
    for (const { channel } of this.slots.values()) this.outbound.leave(channel);
    this.slots.clear();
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
        verdict = await this.askGuard(slot);
      } while (verdict === true && slot.isStale && this.isCurrent(slot));
    } catch (cause) {
      thrown = { cause };
    }
    slot.checking = undefined;
    if (!this.isCurrent(slot)) return;

    if (!thrown && verdict === true) this.grant(slot);
    else if (!thrown) this.forbid(slot);
    else if (!isOutage(thrown.cause)) this.remove(slot, redactor.thrown(channel, thrown.cause));
    else if (!slot.isHeld) this.remove(slot, redactor.thrown(channel, thrown.cause, true));
    else {
      this.owner.close(TRY_LATER, 'A channel cannot be authorised for now');
      report(channel, thrown.cause);
    }
    if (verdict && verdict !== true) report(channel, unclearVerdict(channel, verdict));
    this.owner.resumeInbox();
  }

  private async askGuard({ guard, channel }: ChannelSlot): Promise<unknown> {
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
    const route = (): boolean => {
      if (!this.isCurrent(slot)) return false;
      this.outbound.join(slot.channel);
      return (slot.isHeld = slot.isRouted = true);
    };
    // A new member receives exactly the events that follow the `joined` message, however far behind the client is.
    const text = `["joined",${slot.id}]`;
    if (slot.isHeld) route();
    else this.outbound.reply(text, text.length, route);
  }

  private forbid(slot: ChannelSlot): void {
    this.remove(slot, this.shared.redactor.own(forbidden(slot.channel)));
  }

  private remove(slot: ChannelSlot, failure: string): void {
    if (!this.isCurrent(slot)) return;
    this.leave(slot.channel);
    this.tellLeft(slot.id, failure, slot.isHeld);
  }

  /** A member is told at once, before it can receive a position that lies past events which it was not sent. */
  private tellLeft(id: number, failure: string, isHeld: boolean): void {
    const text = `["left",${id},${failure}]`;
    if (!isHeld) return this.outbound.reply(text, Buffer.byteLength(text));
    this.outbound.forgetResumePosition();
    this.outbound.batcher.send(text);
  }
}
