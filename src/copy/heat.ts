/**
 * Finds out by sampling which layouts are hot. A layout must be a fair share of recent payloads:
 * generated code that runs only now and then is slower than the general copier, whose code stays warm.
 */
import { MAX_KEY_LENGTH, MAX_KEYS } from './shape.js';

/** One payload in 2^5 is sampled. */
const SAMPLE_BITS = 5;
/** Counts start over after this many samples. */
const WINDOW = 256;
/** Seen in this many samples of a window, a layout is hot: after some 250 payloads, if all have it. */
const HOT = 8;
/** Objects looked at in one sample, which with `WINDOW` bounds the counts. */
const OBJECTS_PER_SAMPLE = 16;

export class Heat {
  /** How many more objects of the current payload to count. */
  budget = 0;
  private random = 1;
  private samples = 0;
  private readonly counts = new Map<string, { count: number; sample: number }>();

  /** Samples at random, since a fixed stride would miss shapes that come in rotation. */
  nextPayload(): void {
    this.random = (Math.imul(this.random, 1_664_525) + 1_013_904_223) | 0;
    this.budget = this.random >>> (32 - SAMPLE_BITS) === 0 ? OBJECTS_PER_SAMPLE : 0;
    if (this.budget > 0 && ++this.samples % WINDOW === 0) this.counts.clear();
  }

  /** Counts a layout, once for each payload. Returns true when that makes it hot. */
  count(keys: string[], patience: number): boolean {
    this.budget--;
    if (keys.length > MAX_KEYS || keys.some((key) => key.length > MAX_KEY_LENGTH)) return false;
    const signature = JSON.stringify(keys);
    const seen = this.counts.get(signature) ?? { count: 0, sample: -1 };
    if (seen.sample === this.samples) return false;
    this.counts.set(signature, { count: seen.count + 1, sample: this.samples });
    return seen.count + 1 === HOT * patience;
  }
}
