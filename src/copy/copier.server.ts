/** The copier of server builds: the general one, plus generated copiers for the layouts that are hot. */
import { finishWalk, isObject, visit, type Fields, type Shortcut } from './general.js';
import { generate, type Miss } from './generate.js';
import { Heat } from './heat.js';
import { COPY } from './instances.js';
import { Layouts } from './layouts.js';
import { packerOf, writeTree } from './pack.js';
import { shapeOf } from './shape.js';
import { deepCopy, type Copier } from './snapshot.js';
import { stampByKeys } from './stamp.js';
import { startWalk } from './walk.js';

/** A copier that keeps missing is generated anew, on this many times the evidence, until no window holds enough. */
const PATIENCE = 4;

const COLD = { stamp: stampByKeys, packer: packerOf(writeTree) };
const GENERAL = { stamp: deepCopy, packer: undefined };

const isPlain = (value: Fields): boolean =>
  value[COPY] === undefined && Object.getPrototypeOf(value) === Object.prototype;

const NOTHING = {};

/** Fast paths list keys with `for…in`, which would take a polluted prototype's for the object's own. */
function isPrototypePolluted(): boolean {
  for (const _key in NOTHING) return true;
  return false;
}

export function createCopier(): Copier {
  const heat = new Heat();
  const layouts = new Layouts();
  let forbidden = false;
  let misses = 0;

  const miss: Miss = (original, walk, holder) => {
    misses++;
    return visit(original, walk, holder, shortcut);
  };

  /** Learns from a copy, since reading the original again would run its getters again. */
  const learn = (replica: Fields): void => {
    const shape = shapeOf(replica);
    const known = layouts.find(replica);
    if (shape?.type !== 'object') return;
    try {
      const patience = (known?.patience ?? 1) * PATIENCE;
      layouts.add({ keys: Object.keys(replica), generated: generate(shape, miss), patience }, known);
    } catch {
      forbidden = true;
    }
  };

  /** Replicas of hot layouts, which can be learned once their walk has filled them. */
  const lessons: Fields[] = [];

  const shortcut: Shortcut = (original, walk, holder) => {
    const layout = layouts.find(original);
    if (layout === undefined) {
      if (heat.budget === 0 || !heat.count(Object.keys(original), 1)) return;
      const replica = visit(original, walk, holder) as Fields;
      lessons.push(replica);
      return replica;
    }
    const missesBefore = misses;
    const replica = layout.generated.read(original, walk, holder) as Fields;
    if (misses === missesBefore && holder === undefined) walk.reuse = layout.generated;
    else {
      walk.reuse = partlyGenerated;
      if (misses !== missesBefore && heat.budget > 0 && heat.count(layout.keys, layout.patience)) lessons.push(replica);
    }
    return replica;
  };

  const copier: Copier = (value) => {
    const walk = startWalk();
    heat.nextPayload();
    const polluted = isPrototypePolluted();
    const offer = forbidden || polluted ? undefined : shortcut;
    // `visit` would make the same offer, but is too large for the engine to inline.
    const data = (offer && isPlain(value) && offer(value, walk, undefined)) || visit(value, walk, undefined, offer);
    finishWalk(walk);
    if (lessons.length > 0) lessons.splice(0).forEach(learn);
    const simple = walk.simple && !polluted;
    const { stamp, packer } = walk.reuse ?? (simple ? COLD : GENERAL);
    return { data, stamp, packer: simple ? packer : undefined };
  };

  const partlyGenerated = { ...COLD, stamp: (data: unknown) => (isObject(data) ? copier(data).data : data) };

  return copier;
}
