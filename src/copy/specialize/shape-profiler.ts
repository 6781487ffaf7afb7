/**
 * Samples payloads to find the frequent ("hot") layouts, and keeps a plan for each. A layout must make up a fair share
 * of recent payloads, because a specialized copier that rarely runs is slower than the general one.
 */
import type { CopyPlan } from './specialized-copiers.js';
import { LayoutTrie } from './layout-trie.js';
import { allSlots, planFor, type CopierSlot } from './copy-plan.js';
import { shapeOf, signatureOf, type PayloadShape } from './shape.js';
import { isObject, peek } from '../values.js';

/** One payload in 2^5 is sampled. */
const SAMPLE_BITS = 5;
/** A payload of this size is as much work as dozens of small ones, so it is always sampled. */
const HEAVY_BYTES = 16_384;
/** The counts are reset after this many samples, which bounds their memory. */
const WINDOW = 256;
/** A layout is hot once this many samples of a window have it, which takes at least about 600 small payloads. */
const HOT = 20;
/** A plan that payloads do not fit is rebuilt for the wider shape, at most this many times. */
const REVISIONS = 8;

interface HotLayout {
  keys: string[];
  isList: boolean;
  shape: PayloadShape;
  plan: CopyPlan;
  borrowed: CopierSlot[];
  revisions: number;
}

/** An array is identified by the layout of its first element. */
const representativeOf = (payload: object): unknown => (Array.isArray(payload) ? peek(payload, 0) : payload);

export class ShapeProfiler {
  private random = 1;
  private samples = 0;
  private readonly counts = new Map<string, number>();
  private readonly hot = new Map<string, HotLayout>();
  private readonly free = allSlots();
  private objects = new LayoutTrie<CopyPlan>();
  private lists = new LayoutTrie<CopyPlan>();

  find(payload: object): CopyPlan | undefined {
    if (!Array.isArray(payload)) return LayoutTrie.find(this.objects, payload);
    const representative = representativeOf(payload);
    return isObject(representative) && Object.getPrototypeOf(representative) === Object.prototype
      ? LayoutTrie.find(this.lists, representative)
      : undefined;
  }

  /** Samples at random, because a fixed interval would miss shapes that are emitted in rotation. */
  wantsSample(bytes: number): boolean {
    this.random = (Math.imul(this.random, 1_664_525) + 1_013_904_223) | 0;
    return this.random >>> (32 - SAMPLE_BITS) === 0 || bytes > HEAVY_BYTES;
  }

  /** Takes a copy, since reading the original again would run its getters again. */
  sample(copy: object, deoptimized: boolean): void {
    if (++this.samples % WINDOW === 0) this.endWindow();
    const representative = representativeOf(copy);
    if (!isObject(representative) || Object.getPrototypeOf(representative) !== Object.prototype) return;
    const keys = Object.keys(representative);
    const isList = representative !== copy;
    const signature = signatureOf(keys)?.concat(isList ? '[]' : '');
    if (!signature) return;

    const count = (this.counts.get(signature) ?? 0) + 1;
    const known = this.hot.get(signature);
    this.counts.set(signature, count);
    if (known ? !deoptimized || known.revisions === REVISIONS : count < HOT || !this.free.length) return;

    this.free.push(...(known?.borrowed ?? []));
    const shape = shapeOf(copy, known?.shape)!;
    const borrowed: CopierSlot[] = [];
    const plan = planFor(shape, this.free, borrowed);
    this.hot.set(signature, { keys, isList, shape, plan, borrowed, revisions: known ? known.revisions + 1 : 0 });
    this.index();
  }

  private endWindow(): void {
    for (const [signature, { borrowed }] of this.hot) {
      if (this.counts.has(signature)) continue;
      this.hot.delete(signature);
      this.free.push(...borrowed);
    }
    this.counts.clear();
    this.index();
  }

  private index(): void {
    this.objects = new LayoutTrie();
    this.lists = new LayoutTrie();
    for (const { keys, isList, plan } of this.hot.values()) (isList ? this.lists : this.objects).add(keys, plan);
  }
}
