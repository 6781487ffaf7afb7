/**
 * What one connection is sent, and how far through the log it is. While the client keeps up, its position is the
 * tail's, and entries for others cost it nothing. When it has to wait it keeps only its position, and later reads on
 * from there, so a slow client costs no more than its window.
 */
import { now } from '../../../util/time.js';
import { DISMISSED, OVER_LIMIT, TRY_LATER } from '../../protocol.js';
import { TURN, turnOf, type Parcel } from '../log/entries.js';
import { Framer, type Flusher, type FrameSink } from './frame-batcher.js';
import type { LogPosition } from '../../../internal/socket-log.js';
import type { Page } from '../log/log-page.js';
import type { Reader, Replay } from '../log/replay.js';
import { Replies, type Reply } from './reply-queue.js';
import type { Recipient, Router } from '../channels/router.js';
import type { Tail } from '../log/tail.js';
import type { Peer, ServerLimits } from '../types.js';

/** What the downlinks of a server share. */
export interface Delivery {
  limits: ServerLimits;
  tail: Tail;
  router: Router<Downlink>;
  replay: Replay;
  flusher: Flusher;
  /** The `allow` option, if there is one. It never throws. */
  allows: ((peer: Peer, parcel: Parcel) => boolean) | undefined;
}

export interface DownlinkOwner {
  readonly isExpired: boolean;
  write(frame: string): void;
  close(code: number, reason: string): void;
  /** The log says that this peer was evicted. */
  evicted(channel: string): void;
  /** Another server may have evicted this peer from a channel, or from any. Events wait for the promise, if any. */
  review(channel?: string): Promise<void> | undefined;
  /** Replies have left, so more requests may start. */
  relieved(): void;
}

/** A stretch of the log that held nothing for a client: one that has seen up to `since` has seen up to `offset`. */
export interface Lull extends LogPosition {
  since: string;
}

export class Downlink implements Recipient, Reader, FrameSink {
  readonly peerId: string;
  readonly framer: Framer;
  epoch: string;
  /** Of the last entry that it was offered. While it is live, the tail may be further on. */
  offset: string;
  private told: string;
  /** Of the last entry that the client must not miss; nothing once that is not enough to tell what it has. */
  private since: string | undefined;
  private mode: 'waiting' | 'live' | 'reading' | 'stalled' | 'closed' = 'waiting';
  /** Whether the position may be past the tail, as when the client comes from a server that was further on. */
  private ahead = true;
  private replies: Replies | undefined;
  private channels: Set<string> | undefined;
  private joins = 0;

  constructor(
    private readonly delivery: Delivery,
    readonly peer: Peer,
    private readonly owner: DownlinkOwner,
    private readonly patterns: readonly string[],
    { epoch, offset, since }: Lull,
  ) {
    this.peerId = peer.id;
    this.epoch = epoch;
    this.offset = this.told = offset;
    this.since = since;
    this.framer = new Framer(delivery.limits, delivery.flusher, this);
    delivery.router.add(this, patterns);
  }

  get isFull(): boolean {
    return this.framer.isFull || this.owner.isExpired;
  }

  get replyBytes(): number {
    return this.replies?.bytes ?? 0;
  }

  get lull(): Lull | undefined {
    return this.since === undefined ? undefined : { epoch: this.epoch, offset: this.reached, since: this.since };
  }

  /** Whether the client's own note of its position is out of date. */
  get hasNews(): boolean {
    return this.reached !== this.told;
  }

  private get reached(): string {
    const { tail } = this.delivery;
    return this.mode === 'live' && tail.isPast(this) ? tail.offset : this.offset;
  }

  /** Begins to send events. Until then the position stands still. */
  start(): void {
    if (this.mode === 'waiting') this.catchUp();
  }

  join(channel: string): void {
    (this.channels ??= new Set()).add(channel);
    this.joins++;
    this.delivery.router.join(this, channel);
  }

  leave(channel: string): void {
    this.channels?.delete(channel);
    this.delivery.router.leave(this, channel);
  }

  /** For when the client is sent something that it must not miss, and that its position would not show. */
  forgetLull(): void {
    this.since = undefined;
  }

  /** Sends an answer after the events published before it, and before those published later. */
  reply(text: string, bytes: number, onSend?: Reply['onSend']): void {
    if (this.mode === 'closed') return;
    const { tail, limits } = this.delivery;
    const isDue = !tail.journal.pending && this.hasReached(tail.journal.written);
    if (isDue && !this.replyBytes && !this.isFull) return this.sendReply({ text, bytes, onSend });
    let turn: string | undefined;
    try {
      if (!isDue)
        void tail.journal.add({ id: (turn = tail.nextId()), event: '', data: TURN, audience: turnOf(this.peerId) });
    } catch {
      // The log's queue is full, and a reply out of order is better than none.
      turn = undefined;
    }
    (this.replies ??= new Replies()).add({ text, bytes, onSend }, turn);
    this.sendReplies();
    if (this.replyBytes > limits.replyBytes + limits.unackedBytes + limits.frameBytes) {
      this.owner.close(OVER_LIMIT, `Over ${limits.replyBytes} bytes of replies went unread`);
    }
  }

  /** Carries on, now that it may not be full any more. */
  drain(): void {
    this.sendReplies();
    if (this.mode === 'stalled' && !this.isFull) this.catchUp();
  }

  /** Takes the entry that the tail is passing. */
  follow(parcel: Parcel): void {
    const { tail } = this.delivery;
    const { offset } = parcel.entry;
    if (this.mode !== 'live' || offset === this.offset || tail.epoch !== this.epoch) return;
    if (this.ahead && tail.log.compare(offset, this.offset) <= 0) return;
    this.ahead = false;
    this.offset = tail.offset;
    this.take(parcel);
  }

  read(page: Page, until: number): boolean {
    const { tail, router } = this.delivery;
    if (now() > until) return false;
    const { joins } = this;
    for (const parcel of page.select(this.channels)) {
      if (!router.includes(parcel, this) || tail.log.compare(parcel.entry.offset, this.offset) <= 0) continue;
      if (now() > until) return false;
      this.take(parcel);
      if (this.mode !== 'reading') return true;
      // A join took effect here, so more of the page may be for this client.
      if (this.joins !== joins) return this.read(page, until);
    }
    this.offset = page.offset;
    this.framer.flush();
    this.catchUp();
    return true;
  }

  reachEnd(end: LogPosition): void {
    const { tail } = this.delivery;
    // If the tail is still in the epoch before, the gap that it is about to announce starts another read.
    if (tail.epoch !== this.epoch) return this.enter('live');
    if (end.epoch === this.epoch && tail.log.compare(this.offset, end.offset) < 0) this.offset = end.offset;
    this.catchUp();
  }

  fail(): void {
    this.owner.close(TRY_LATER, 'The log cannot be read');
  }

  /** The tail has left `epoch`, or jumped ahead in it. */
  jump(epoch: string, reason: string): void {
    // One in another epoch came from a server that saw the change first, and may have missed nothing.
    if (this.epoch === epoch) this.skip(reason);
    else if (this.mode === 'live') this.enter('reading');
  }

  /** Tells the client that it has missed events, and carries on from the tail. */
  skip(reason: string): void {
    if (this.mode === 'closed') return;
    const { tail } = this.delivery;
    const offset = tail.epoch !== this.epoch || tail.isPast(this) ? tail.offset : this.offset;
    // No frame may give the new position before the gap does.
    if (this.mode !== 'waiting') this.enter('stalled');
    this.sendGap(reason, tail.epoch, offset);
    this.epoch = tail.epoch;
    this.offset = this.told = offset;
    this.since = undefined;
    if (this.mode !== 'waiting') this.enter('live');
    this.replies?.releaseAll();
    this.sendReplies();
    if (this.mode === 'live') this.review();
  }

  close(): void {
    this.offset = this.reached;
    this.enter('closed');
    this.replies?.clear();
    this.delivery.router.delete(this, this.patterns);
  }

  write(frame: string): void {
    if (this.mode !== 'closed') this.owner.write(frame);
  }

  news(): string | undefined {
    const { reached, told } = this;
    return reached === told ? undefined : (this.told = reached);
  }

  /** Moves past an entry that is routed here, unless it has to wait for the client. */
  private take(parcel: Parcel): void {
    const { kind, entry, gap } = parcel;
    if (kind === 'event' || gap) {
      if (this.isFull) return this.enter('stalled');
      const isAllowed = this.delivery.allows?.(this.peer, parcel) ?? true;
      if (this.mode === 'closed') return;
      if (isAllowed) {
        if (gap) this.sendGap(gap.reason, this.epoch, entry.offset);
        else this.framer.send(parcel.text, parcel.bytes);
        if (this.since !== undefined) this.since = entry.offset;
      }
    } else if (kind === 'eviction') this.owner.evicted(JSON.parse(entry.data));
    else if (kind === 'dismissal') this.owner.close(DISMISSED, `${JSON.parse(entry.data)}`);
    this.offset = entry.offset;
    if (kind === 'review' && !this.delivery.tail.isOwn(entry.id)) this.review(JSON.parse(entry.data));
    if (kind !== 'turn') return;
    this.replies?.release(entry.id);
    this.sendReplies();
  }

  private review(channel?: string): void {
    if (this.owner.review(channel)?.then(() => this.start())) this.enter('waiting');
  }

  private sendGap(reason: string, epoch: string, offset: string): void {
    this.framer.send(JSON.stringify(['gap', reason.slice(0, 100), epoch, offset]));
  }

  private sendReplies(): void {
    const { replyBytes } = this;
    for (let reply; !this.isFull && (reply = this.replies?.take());) this.sendReply(reply);
    if (this.replyBytes < replyBytes) this.owner.relieved();
  }

  private sendReply({ text, bytes, onSend }: Reply): void {
    if (!onSend || onSend()) this.framer.send(text, bytes);
  }

  /** Whether the client has been sent everything up to `position`. */
  private hasReached(position: LogPosition | undefined): boolean {
    if (this.mode !== 'live') return false;
    if (!position) return true;
    const { reached } = this;
    if (position.epoch !== this.epoch) return false;
    return reached === position.offset || this.delivery.tail.log.compare(reached, position.offset) > 0;
  }

  private catchUp(): void {
    const { tail } = this.delivery;
    this.enter(tail.isMoving || tail.epoch !== this.epoch || tail.isPast(this) ? 'reading' : 'live');
  }

  private enter(mode: Downlink['mode']): void {
    if (this.mode === 'closed') return;
    this.mode = mode;
    this.ahead = true;
    if (mode === 'reading') this.delivery.replay.add(this);
    else this.delivery.replay.delete(this);
  }
}
