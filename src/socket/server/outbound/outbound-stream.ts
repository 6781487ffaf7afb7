/**
 * Sends events to one connection, and tracks its position in the log. While the client keeps up, its position is the
 * tail's, and entries for other clients cost it nothing. When the client falls behind, the stream keeps only its
 * position and later reads on from the log. A slow client therefore holds at most `unackedBytes`.
 */
import { now } from '../../../util/time.js';
import { REVOKED, OVER_LIMIT, TRY_LATER } from '../../protocol.js';
import { REPLY_MARKER, replyMarkerOf, type RoutedEntry } from '../log/entries.js';
import { FrameBatcher, type FlushScheduler, type FrameSink } from './frame-batcher.js';
import type { LogPosition } from '../../../internal/socket-log.js';
import type { LogPage } from '../log/log-page.js';
import type { ReplayReader, LogReplay } from '../log/replay.js';
import { ReplyQueue, type QueuedReply } from './reply-queue.js';
import type { Recipient, EntryRouter } from '../channels/router.js';
import { WITHHELD, WithheldEvents } from '../channels/withheld-events.js';
import type { LogTail } from '../log/tail.js';
import type { Peer, ResolvedLimits } from '../types.js';

/** Replies are written early past this size, because the buffer limits count only frames that have been written. */
const REPLY_FLUSH_BYTES = 16 * 1024;

/** What the outbound streams of a server share. */
export interface OutboundServices {
  limits: ResolvedLimits;
  tail: LogTail;
  router: EntryRouter<OutboundStream>;
  replay: LogReplay;
  scheduler: FlushScheduler;
  /** The `allow` option, if there is one. It never throws. */
  allows: ((peer: Peer, routed: RoutedEntry) => boolean) | undefined;
}

export interface OutboundOwner {
  readonly isExpired: boolean;
  hasBufferRoom(): boolean;
  write(frame: string): void;
  close(code: number, reason: string): void;
  /** The log says that this peer was evicted. */
  evicted(channel: string): void;
  /**
   * Reruns the guard of one channel, or of all, because another server may have evicted this peer. Events wait for the
   * returned promise.
   */
  review(channel?: string): Promise<void> | undefined;
  /** Queued replies have been sent, so more requests may start. */
  resumeInbox(): void;
}

/**
 * A position that can be resumed from. The log holds nothing for the client between `since` and `offset`, so a client
 * that has seen `since` may resume at `offset`.
 */
export interface ResumePosition extends LogPosition {
  since: string;
}

export class OutboundStream implements Recipient, ReplayReader, FrameSink {
  readonly peerId: string;
  readonly batcher: FrameBatcher;
  epoch: string;
  /**
   * The offset of the last entry that was offered to this stream. While the stream is live, the tail may be further on.
   */
  offset: string;
  private sentOffset: string;
  /**
   * The offset of the last entry that was sent to the client. It is `undefined` after a gap or a `left` message,
   * because the client's offset then cannot prove that it has missed nothing.
   */
  private since: string | undefined;
  private mode: 'waiting' | 'live' | 'reading' | 'stalled' | 'closed' = 'waiting';
  /** Whether the position may be past the tail, as when the client comes from a server that was further on. */
  private mayBeAheadOfTail = true;
  private replies: ReplyQueue | undefined;
  private channels: Set<string> | undefined;
  private joins = 0;
  private withheld: WithheldEvents | undefined;

  constructor(
    private readonly delivery: OutboundServices,
    readonly peer: Peer,
    private readonly owner: OutboundOwner,
    private readonly patterns: readonly string[],
    { epoch, offset, since }: ResumePosition,
  ) {
    this.peerId = peer.id;
    this.epoch = epoch;
    this.offset = this.sentOffset = offset;
    this.since = since;
    this.batcher = new FrameBatcher(delivery.limits, delivery.scheduler, this);
    delivery.router.add(this, patterns);
  }

  get isFull(): boolean {
    return this.batcher.isFull || this.owner.isExpired;
  }

  get replyBytes(): number {
    return this.replies?.bytes ?? 0;
  }

  get resumePosition(): ResumePosition | undefined {
    return this.since === undefined ? undefined : { epoch: this.epoch, offset: this.reached, since: this.since };
  }

  /** Whether the position has moved since the client was last told it. */
  get hasMoved(): boolean {
    return this.reached !== this.sentOffset;
  }

  private get reached(): string {
    const { tail } = this.delivery;
    return this.mode === 'live' && tail.isPast(this) ? tail.offset : this.offset;
  }

  /** Begins to send events. Until then the position stands still. */
  start(): void {
    if (this.mode === 'waiting') this.catchUp();
  }

  /** The position up to which the client has been offered every entry. */
  get position(): LogPosition {
    return { epoch: this.epoch, offset: this.reached };
  }

  /** Starts sending a channel's events, but none from `since` or earlier. */
  join(channel: string, since: LogPosition): void {
    const { tail, router } = this.delivery;
    if (tail.isLater(since, this.position)) {
      this.withheld ??= new WithheldEvents(tail, router.channelFor, (offset) => {
        this.sendGap(WITHHELD, this.epoch, offset);
        this.forgetResumePosition();
      });
      this.withheld.add(channel, since.offset);
    }
    (this.channels ??= new Set()).add(channel);
    this.joins++;
    router.join(this, channel);
  }

  leave(channel: string): void {
    this.channels?.delete(channel);
    this.withheld?.delete(channel);
    this.delivery.router.leave(this, channel);
  }

  /** Call this when the client is sent a message that it must not miss, and that its position does not reflect. */
  forgetResumePosition(): void {
    this.since = undefined;
  }

  /** Sends an answer after the events published before it, and before those published later. */
  reply(reply: QueuedReply): void {
    if (this.mode === 'closed') return;
    const { tail, limits } = this.delivery;
    const isDue = !tail.writeQueue.pending && this.hasReached(tail.writeQueue.written);
    if (isDue && !this.replyBytes && !this.isFull) return this.sendReply(reply);
    let marker: string | undefined;
    try {
      if (!isDue)
        void tail.writeQueue.add({
          id: (marker = tail.nextId()),
          event: '',
          data: REPLY_MARKER,
          audience: replyMarkerOf(this.peerId),
        });
    } catch {
      // The log's queue is full, and a reply out of order is better than none.
      marker = undefined;
    }
    (this.replies ??= new ReplyQueue()).add(reply, marker);
    this.sendReplies();
    if (this.replyBytes > limits.replyBytes + limits.unackedBytes + limits.frameBytes) {
      this.owner.close(OVER_LIMIT, `Over ${limits.replyBytes} bytes of replies went unread`);
    }
  }

  /** Resumes sending, if the stream is no longer full. */
  drain(): void {
    this.sendReplies();
    if (this.mode === 'stalled' && !this.isFull) this.catchUp();
  }

  /** Handles a new entry from the tail. */
  follow(routed: RoutedEntry): void {
    const { tail } = this.delivery;
    const { offset } = routed.entry;
    if (this.mode !== 'live' || offset === this.offset || tail.epoch !== this.epoch) return;
    if (this.mayBeAheadOfTail && tail.log.compare(offset, this.offset) <= 0) return;
    this.mayBeAheadOfTail = false;
    this.offset = tail.offset;
    this.handleEntry(routed);
  }

  read(page: LogPage, until: number): boolean {
    const { tail, router } = this.delivery;
    if (now() > until) return false;
    const { joins } = this;
    for (const routed of page.select(this.channels)) {
      if (!router.includes(routed, this) || tail.log.compare(routed.entry.offset, this.offset) <= 0) continue;
      if (now() > until) return false;
      this.handleEntry(routed);
      if (this.mode !== 'reading') return true;
      // A join took effect here, so more of the page may be for this client.
      if (this.joins !== joins) return this.read(page, until);
    }
    this.offset = page.offset;
    this.batcher.flush();
    this.catchUp();
    return true;
  }

  reachEnd(end: LogPosition): void {
    const { tail } = this.delivery;
    // If the tail is still in the previous epoch, the gap that it is about to announce starts another read.
    if (tail.epoch !== this.epoch) return this.enter('live');
    if (end.epoch === this.epoch && tail.log.compare(this.offset, end.offset) < 0) this.offset = end.offset;
    this.catchUp();
  }

  fail(): void {
    this.owner.close(TRY_LATER, 'The log cannot be read');
  }

  /** Call this when the tail has skipped entries, either within `epoch` or by moving on to a new epoch. */
  jump(epoch: string, reason: string): void {
    // A stream in another epoch came from a server that saw the change first, and may have missed nothing.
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
    this.withheld = undefined;
    this.offset = this.sentOffset = offset;
    this.since = undefined;
    if (this.mode !== 'waiting') this.enter('live');
    this.replies?.releaseAll();
    this.sendReplies();
    if (this.mode === 'live') this.review();
  }

  /** Returns the replies to requests that were not sent. */
  close(): [number, string][] {
    this.offset = this.reached;
    this.enter('closed');
    this.delivery.router.delete(this, this.patterns);
    return this.replies?.clear() ?? [];
  }

  hasBufferRoom(): boolean {
    return this.owner.hasBufferRoom();
  }

  write(frame: string): void {
    if (this.mode !== 'closed') this.owner.write(frame);
  }

  newPosition(): string | undefined {
    const { reached, sentOffset } = this;
    return reached === sentOffset ? undefined : (this.sentOffset = reached);
  }

  /**
   * Handles an entry for this client and advances past it. If the client has no room for it, the stream stalls instead.
   */
  private handleEntry(routed: RoutedEntry): void {
    const { kind, entry, gap } = routed;
    if (kind === 'event' || gap) {
      if (this.isFull) return this.enter('stalled');
      const isAllowed = !this.withheld?.withholds(routed) && (this.delivery.allows?.(this.peer, routed) ?? true);
      if (this.mode === 'closed') return;
      if (isAllowed) {
        if (gap) this.sendGap(gap.reason, this.epoch, entry.offset);
        else this.batcher.send(routed.text, routed.bytes);
        if (this.since !== undefined) this.since = entry.offset;
      }
    } else if (kind === 'eviction') this.owner.evicted(JSON.parse(entry.data));
    else if (kind === 'revocation') this.owner.close(REVOKED, `${JSON.parse(entry.data)}`);
    this.offset = entry.offset;
    if (kind === 'review' && !this.delivery.tail.isOwn(entry.id)) this.review(JSON.parse(entry.data));
    if (kind !== 'replyMarker') return;
    this.replies?.release(entry.id);
    this.sendReplies();
  }

  private review(channel?: string): void {
    if (this.owner.review(channel)?.then(() => this.start())) this.enter('waiting');
  }

  private sendGap(reason: string, epoch: string, offset: string): void {
    this.batcher.send(JSON.stringify(['gap', reason.slice(0, 100), epoch, offset]));
  }

  private sendReplies(): void {
    const { replyBytes } = this;
    for (let reply; !this.isFull && (reply = this.replies?.take());) this.sendReply(reply);
    if (this.replyBytes < replyBytes) this.owner.resumeInbox();
  }

  private sendReply({ text, bytes, onSend }: QueuedReply): void {
    if (!onSend || onSend()) this.batcher.send(text, bytes);
    if (this.batcher.pendingBytes > REPLY_FLUSH_BYTES) this.batcher.flush();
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

  private enter(mode: OutboundStream['mode']): void {
    if (this.mode === 'closed') return;
    this.mode = mode;
    this.mayBeAheadOfTail = true;
    if (mode === 'reading') this.delivery.replay.add(this);
    else this.delivery.replay.delete(this);
  }
}
