/** The portable copier, which generates no code. Server builds use `copier.server.ts` in its place. */
import { finishWalk, visit } from './general.js';
import { deepCopy, type Copier } from './snapshot.js';
import { stampBySpread } from './stamp.js';
import { startWalk } from './walk.js';

const copyPortably: Copier = (value) => {
  const walk = startWalk();
  const data = visit(value, walk, undefined);
  finishWalk(walk);
  return { data, stamp: walk.simple ? stampBySpread : deepCopy };
};

export const createCopier = (): Copier => copyPortably;
