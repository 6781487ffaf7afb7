/**
 * A client's events and requests that have not started yet. Only the first frame is kept parsed, because a frame of
 * empty arrays takes twenty times its size once parsed.
 */
import { parsedWeight } from '../../../codec/decode-limits.js';
import { Deque } from '../../../util/deque.js';
import type { WorkMessage } from '../../protocol.js';
import { isWork, parseFrame } from './frame-parser.js';

/** The memory that a waiting frame, or the number of a cancelled request, takes in addition to any text. */
const OVERHEAD = 64;

export class InboundBacklog {
  /** The number of the last message that was taken. */
  taken = 0;
  private highest = 0;
  private messages: (WorkMessage | undefined)[] = [];
  private index = 0;
  /** The text of the first frame. It is replaced with its parsed size the first time that `bytes` is read. */
  private parsed: string | number = 0;
  private readonly frames = new Deque<string>();
  private frameBytes = 0;
  private cancelled: Set<number> | undefined;

  get isEmpty(): boolean {
    return this.taken === this.highest;
  }

  /** The memory that the waiting messages take. */
  get bytes(): number {
    if (typeof this.parsed === 'string') this.parsed = parsedWeight(Buffer.from(this.parsed));
    return this.parsed + this.frameBytes + OVERHEAD * (this.cancelled?.size ?? 0);
  }

  /** Adds the events and requests of a frame. Returns their highest number, or 0 if all of them are repeats. */
  add(messages: WorkMessage[], frame: string): number {
    const { highest, isEmpty } = this;
    for (const [, number] of messages) this.highest = Math.max(this.highest, number);
    if (this.highest === highest) return 0;
    if (isEmpty) this.setFirstFrame(messages, frame);
    else {
      this.frames.push(frame);
      this.frameBytes += frame.length + OVERHEAD;
    }
    return this.highest;
  }

  peek(): WorkMessage | undefined {
    while (!this.isEmpty) {
      const work = this.messages[this.index];
      if (!work) this.parseNext();
      else if (work[1] <= this.taken) this.index++;
      else return work;
    }
  }

  /** Removes what `peek` returned. Returns false if it is a request whose caller has given up. */
  take(): boolean {
    const [type, number] = this.messages[this.index]!;
    const isCancelled = this.cancelled?.delete(number) && type === 'ask';
    this.taken = number;
    this.messages[this.index++] = undefined;
    if (this.isEmpty) this.clear();
    return !isCancelled;
  }

  /** Marks a request as cancelled. Returns false if it is not waiting here. */
  cancel(number: number): boolean {
    if (number <= this.taken || number > this.highest || this.cancelled?.has(number)) return false;
    (this.cancelled ??= new Set()).add(number);
    return true;
  }

  /** The numbers of the requests that are waiting. */
  requests(): number[] {
    const numbersIn = (messages: (WorkMessage | undefined)[]): number[] =>
      messages.flatMap((work) => (work?.[0] === 'ask' && work[1] > this.taken ? work[1] : []));
    return numbersIn(this.messages).concat(this.frames.toArray().flatMap((text) => numbersIn(workMessagesIn(text))));
  }

  /** Drops the waiting messages. They were not acknowledged, so the client still has them. */
  clear(): void {
    this.messages.length = this.parsed = this.frameBytes = 0;
    if (this.frames.length) this.frames.clear();
    this.cancelled = undefined;
    this.highest = this.taken;
  }

  private parseNext(): void {
    const frame = this.frames.shift()!;
    this.frameBytes -= frame.length + OVERHEAD;
    this.setFirstFrame(workMessagesIn(frame), frame);
  }

  private setFirstFrame(messages: WorkMessage[], frame: string): void {
    this.messages = messages;
    this.parsed = frame;
    this.index = 0;
  }
}

const workMessagesIn = (frame: string): WorkMessage[] => parseFrame(frame).filter(isWork);
