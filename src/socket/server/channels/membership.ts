/** The channels of one connection: who may join, and what the client is told. It does no I/O of its own. */
import { RailError } from '../../../index.js';
import { withTimeout } from '../../../util/time.js';
import { dotted, TRY_LATER } from '../../protocol.js';
import { isOutage } from '../../../net/server/error-classifier.js';
import type { Downlink } from '../outbound/outbound-stream.js';
import type { Exposure, Report } from '../inbound/error-redaction.js';
import type { Settings } from '../settings.js';
import type { Peer } from '../types.js';
import { unclearVerdict } from '../../../net/server/guard-results.js';

export interface Admittance {
  settings: Pick<Settings, 'channels' | 'limits'>;
  exposure: Exposure;
  report: Report;
}

export interface MembershipOwner {
  close(code: number, reason: string): void;
  /** A join has been decided, so the events that waited for it may start. */
  relieved(): void;
}

interface Seat {
  /** The client's number for it. */
  id: number;
  channel: string;
  guard(peer: Peer): unknown;
  /** Whether the client holds it already: then a failure of the guard must not pass for a refusal. */
  isHeld: boolean;
  isGranted: boolean;
  isRouted: boolean;
  /** Whether it is kept only for the events that were published before its eviction. */
  isEvicted: boolean;
  /** Whether the guard must run again, since rights have changed after it began. */
  isStale: boolean;
  checking: Promise<void> | undefined;
}

const forbidden = (channel: string): RailError => new RailError('FORBIDDEN', `This client may not be in '${channel}'`);

export class Membership {
  private readonly seats = new Map<string, Seat>();
  /** Guards that are running for seats that have gone. */
  private orphans = 0;

  /** With `isRejoining`, the joins up to `rejoined` are of channels that the client was in before. */
  constructor(
    private readonly shared: Admittance,
    private readonly downlink: Downlink,
    private readonly owner: MembershipOwner,
    private isRejoining: boolean,
  ) {}

  /** Whether the client is in a channel; nothing while that is being decided. */
  has(channel: string): boolean | undefined {
    const seat = this.seats.get(channel);
    return seat && !seat.isEvicted ? seat.isGranted || undefined : false;
  }

  join(id: number, name: string): void {
    const { channels, limits } = this.shared.settings;
    const refuse = (code: string, message: string): void =>
      this.tellLeft(id, this.shared.exposure.own(new RailError(code, message)), this.isRejoining);
    if (name.length > limits.nameLength) {
      return refuse('TOO_LARGE', `A channel's name is over the limit of ${limits.nameLength} characters`);
    }
    const channel = dotted(name);
    const guard = channels.guardOf(channel);
    if (!guard) return refuse('UNKNOWN_CHANNEL', channels.unknown(name).message);
    this.leave(channel);
    if (this.seats.size + this.orphans >= limits.channels) {
      return refuse('OVERFLOW', `'${name}' was not joined: the limit is ${limits.channels} channels`);
    }
    const flags = { isHeld: this.isRejoining, isGranted: false, isRouted: false, isEvicted: false, isStale: false };
    const seat: Seat = { id, channel, guard, ...flags, checking: undefined };
    this.seats.set(channel, seat);
    void this.check(seat);
  }

  /** Starts the events once the channels named so far are decided, so that the replay covers them. */
  rejoined(): void {
    if (!this.isRejoining) return;
    this.isRejoining = false;
    void Promise.all([...this.seats.values()].map(({ checking }) => checking)).then(() => this.downlink.start());
  }

  leave(name: string): void {
    const seat = this.seats.get(dotted(name));
    if (!seat) return;
    this.seats.delete(seat.channel);
    this.downlink.leave(seat.channel);
    if (!seat.checking) return;
    this.orphans++;
    void seat.checking.then(() => this.orphans--);
    this.owner.relieved();
  }

  /** A member may send nothing more, but gets what was published before this, however far behind it is. */
  evict(channel: string): void {
    const seat = this.seats.get(channel);
    if (!seat || seat.isEvicted) return;
    seat.isEvicted = true;
    if (!seat.isHeld) return this.forbid(seat);
    this.downlink.reply('', 0, () => (this.forbid(seat), false));
  }

  /** An eviction that comes through the log may be older than a join that is under way. */
  evictLate(channel: string): void {
    const seat = this.seats.get(channel);
    if (seat?.isRouted) this.forbid(seat);
    else if (seat) void this.check(seat);
  }

  /** Runs every guard again. */
  async renew(): Promise<void> {
    await Promise.all([...this.seats.values()].map((seat) => this.check(seat)));
  }

  /** Runs the guard of one channel again, or of all. Returns nothing if there is none to run. */
  review(channel?: string): Promise<void> | undefined {
    if (channel === undefined) return this.seats.size ? this.renew() : undefined;
    const seat = this.seats.get(channel);
    return seat && this.check(seat);
  }

  close(): void {
    for (const { channel } of this.seats.values()) this.downlink.leave(channel);
    this.seats.clear();
  }

  private isCurrent(seat: Seat): boolean {
    return this.seats.get(seat.channel) === seat;
  }

  private check(seat: Seat): Promise<void> {
    seat.isStale = true;
    return (seat.checking ??= this.decide(seat));
  }

  private async decide(seat: Seat): Promise<void> {
    const { exposure, report } = this.shared;
    const { channel } = seat;
    let verdict: unknown;
    let thrown: { cause: unknown } | undefined;
    try {
      do {
        seat.isStale = false;
        verdict = await this.askGuard(seat);
      } while (verdict === true && seat.isStale && this.isCurrent(seat));
    } catch (cause) {
      thrown = { cause };
    }
    seat.checking = undefined;
    if (!this.isCurrent(seat)) return;

    if (!thrown && verdict === true) this.grant(seat);
    else if (!thrown) this.forbid(seat);
    else if (!isOutage(thrown.cause)) this.remove(seat, exposure.thrown(channel, thrown.cause));
    else if (!seat.isHeld) this.remove(seat, exposure.thrown(channel, thrown.cause, true));
    else {
      this.owner.close(TRY_LATER, 'A channel cannot be authorised for now');
      report(channel, thrown.cause);
    }
    if (verdict && verdict !== true) report(channel, unclearVerdict(channel, verdict));
    this.owner.relieved();
  }

  private async askGuard({ guard, channel }: Seat): Promise<unknown> {
    const { authTime } = this.shared.settings.limits;
    const verdict: any = guard(this.downlink.peer);
    if (typeof verdict?.then !== 'function') return verdict;
    return withTimeout(verdict, authTime, () => {
      throw new RailError('TRY_LATER', `The guard of '${channel}' took over ${authTime} ms`);
    });
  }

  private grant(seat: Seat): void {
    if (seat.isGranted) return;
    seat.isGranted = true;
    const route = (): boolean => {
      if (!this.isCurrent(seat)) return false;
      this.downlink.join(seat.channel);
      return (seat.isHeld = seat.isRouted = true);
    };
    // A new member starts where its answer stands among the events, however far behind the client is.
    const text = `["joined",${seat.id}]`;
    if (seat.isHeld) route();
    else this.downlink.reply(text, text.length, route);
  }

  private forbid(seat: Seat): void {
    this.remove(seat, this.shared.exposure.own(forbidden(seat.channel)));
  }

  private remove(seat: Seat, failure: string): void {
    if (!this.isCurrent(seat)) return;
    this.leave(seat.channel);
    this.tellLeft(seat.id, failure, seat.isHeld);
  }

  /** A member hears at once, before any position that is past events which it was not sent. */
  private tellLeft(id: number, failure: string, isHeld: boolean): void {
    const text = `["left",${id},${failure}]`;
    if (!isHeld) return this.downlink.reply(text, Buffer.byteLength(text));
    this.downlink.forgetLull();
    this.downlink.framer.send(text);
  }
}
