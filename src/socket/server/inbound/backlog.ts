/**
 * A client's events and requests that have not started yet. Only the first frame is kept parsed, because a frame of
 * empty arrays takes twenty times its size once parsed.
 */
import type { WorkMessage } from '../../protocol.js';
import { isWork, parseFrame } from './frame-parser.js';
import { Deque } from '../../../util/deque.js';

export class InboundBacklog {
  /** The number of the last message that was taken. */
  taken = 0;
  private highest = 0;
  private works: (WorkMessage | undefined)[] = [];
  private index = 0;
  private readonly frames = new Deque<string>();

  get isEmpty(): boolean {
    return this.taken === this.highest;
  }

  /** Adds the events and requests of a frame. Returns their highest number, or 0 if all of them are repeats. */
  add(works: WorkMessage[], frame: string): number {
    const { highest, isEmpty } = this;
    for (const [, number] of works) this.highest = Math.max(this.highest, number);
    if (this.highest === highest) return 0;
    if (isEmpty) [this.works, this.index] = [works, 0];
    else this.frames.push(frame);
    return this.highest;
  }

  peek(): WorkMessage | undefined {
    while (!this.isEmpty) {
      const work = this.works[this.index];
      if (!work) this.parseNext();
      else if (work[1] > this.taken) return work;
      else this.index++;
    }
  }

  /** Removes what `peek` returned. */
  take(): void {
    this.taken = this.works[this.index]![1];
    this.works[this.index++] = undefined;
    if (this.isEmpty) this.works.length = 0;
  }

  /** Drops the waiting messages. They were not acknowledged, so the client still has them. */
  clear(): void {
    this.works = [];
    this.frames.clear();
    this.highest = this.taken;
  }

  private parseNext(): void {
    this.works = parseFrame(this.frames.shift()!).filter(isWork);
    this.index = 0;
  }
}
