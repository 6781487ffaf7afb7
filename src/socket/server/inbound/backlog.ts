/**
 * A client's events and requests that have yet to start. Only the first frame is held parsed, since a frame of empty
 * arrays takes twenty times its size that way.
 */
import type { Work } from '../../protocol.js';
import { isWork, parseFrame } from './frame-parser.js';
import { Deque } from '../../../util/deque.js';

export class Backlog {
  /** The number of the last that was taken. */
  taken = 0;
  private highest = 0;
  private works: (Work | undefined)[] = [];
  private index = 0;
  private readonly frames = new Deque<string>();

  get isEmpty(): boolean {
    return this.taken === this.highest;
  }

  /** Adds the works of a frame, and returns the highest number among them; 0 if it has had them all before. */
  add(works: Work[], frame: string): number {
    const { highest, isEmpty } = this;
    for (const [, number] of works) this.highest = Math.max(this.highest, number);
    if (this.highest === highest) return 0;
    if (isEmpty) [this.works, this.index] = [works, 0];
    else this.frames.push(frame);
    return this.highest;
  }

  peek(): Work | undefined {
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

  /** The client still has what this drops. */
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
