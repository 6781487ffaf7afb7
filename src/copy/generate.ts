/**
 * Writes a copier for one shape. Keys are users' text and enter the code through `quote` alone.
 *
 * For `{ id: 1, user: { name: 'a' } }`, `read` comes out as roughly:
 *
 *     const c0 = { "id": s0["id"], "user": s0["user"] };
 *     const s1 = c0["user"];
 *     if (s1 is a plain object with exactly the key "name") c0["user"] = { "name": s1["name"] };
 *     else if (s1 is an object) c0["user"] = miss(s1);
 *
 * A value that does not fit goes to the general copier on its own, so no getter is read twice.
 */
import { isSparse, type Fields } from './general.js';
import { COPY } from './instances.js';
import { DATE, HOLE, LIST, packerOf } from './pack.js';
import type { ObjectShape, Shape } from './shape.js';
import type { Packer } from './snapshot.js';
import { spend, type Frame, type Walk } from './walk.js';

export type Miss = (original: Fields, walk: Walk, holder: Frame | undefined) => unknown;

export interface Generated {
  /** Copies an object that is known to be plain and to have the shape's keys. */
  read(original: Fields, walk: Walk, holder: Frame | undefined): object;
  /** Copies, with no check, what `read` returned without a miss. */
  stamp(data: unknown): unknown;
  /** Packs the same, with no check. */
  packer: Packer;
}

/** An object or array that is being copied from variable `s<id>` to variable `c<id>`. */
interface Level {
  id: number;
  type: string;
}

const CLASSES = { object: 'Object', array: 'Array', date: 'Date' };

const quote = (key: string): string =>
  JSON.stringify(key).replace(/[\u2028\u2029]/g, (separator) => `\\u${separator.charCodeAt(0).toString(16)}`);

/** In a literal, only the computed form of `__proto__` makes a field. */
const literalKey = (key: string): string => (key === '__proto__' ? `[${quote(key)}]` : quote(key));

const holdsObject = (variable: string): string => `typeof ${variable} === 'object' && ${variable} !== null`;

const pathOf = (levels: Level[]): string => ['walk', 'holder', ...levels.map(({ id }) => `s${id}, c${id}`)].join();

/** The fields that one copy of a shape takes, not counting the elements of its arrays. */
const weightOf = (shape: Shape): number =>
  shape?.type === 'object' ? shape.fields.reduce((sum, [, field]) => sum + weightOf(field), 1) : 1;

const spending = (fields: string, id: number, holders: Level[]): string =>
  `if ((walk.fuel -= ${fields}) <= 0) sample(s${id}, ${pathOf(holders)});`;

function writeSource(root: ObjectShape): string {
  const helpers: string[] = [];
  let lastId = 0;

  /** A check of its own for each place, so that the engine sees one layout in each and folds most of it away. */
  const fits = (shape: NonNullable<Shape>, id: number, holders: Level[]): string => {
    const keys = shape.type === 'object' ? shape.fields.map(([key]) => quote(key)) : undefined;
    const hasKeys = `let count = 0;
      for (const key in s) if (count === ${keys?.length} || key !== keys${id}[count++]) return false;
      return count === ${keys?.length};`;
    helpers.push(`const keys${id} = [${keys ?? ''}];
      const fits${id} = (s) => {
        if (s[COPY] !== undefined || Object.getPrototypeOf(s) !== ${CLASSES[shape.type]}.prototype) return false;
        ${{ object: hasKeys, array: 'return !isSparse(s);', date: 'return true;' }[shape.type]}
      };`);
    return [
      `walk.seen === undefined && fits${id}(s${id}) && (holder === undefined || !isOpen(holder, s${id}))`,
      ...holders.filter(({ type }) => type === shape.type).map((holder) => `s${id} !== s${holder.id}`),
    ].join(' && ');
  };

  /** Declares `c<id>`, the copy of `s<id>`. */
  const read = (shape: NonNullable<Shape>, id: number, holders: Level[]): string => {
    const levels = [...holders, { id, type: shape.type }];
    if (shape.type === 'date') return `const c${id} = new Date(s${id}.getTime());`;
    if (shape.type === 'array') {
      return `const c${id} = new Array(s${id}.length);
        for (let i${id} = 0; i${id} < c${id}.length; i${id}++) {
          const e${id} = s${id}[i${id}];
          if (e${id} === undefined && !(i${id} in s${id})) continue;
          c${id}[i${id}] = e${id};
          ${replace(shape.element, `c${id}[i${id}]`, levels)}
        }
        ${spending(`c${id}.length * ${weightOf(shape.element)}`, id, holders)}`;
    }
    return `const c${id} = { ${shape.fields.map(([key]) => `${literalKey(key)}: s${id}[${quote(key)}]`)} };
      ${shape.fields.map(([key, field]) => replace(field, `c${id}[${quote(key)}]`, levels)).join('\n')}`;
  };

  /** Replaces the original in `slot` with its copy. */
  const replace = (shape: Shape, slot: string, holders: Level[]): string => {
    const id = ++lastId;
    const miss = `${slot} = miss(s${id}, ${pathOf(holders)});`;
    const copy = shape
      ? `if (${fits(shape, id, holders)}) { ${read(shape, id, holders)} ${slot} = c${id}; } else ${miss}`
      : miss;
    return `const s${id} = ${slot}; if (${holdsObject(`s${id}`)}) { ${copy} }`;
  };

  /** An expression that copies the object in `from`. */
  const stamp = (shape: NonNullable<Shape>, from: string): string => {
    if (shape.type === 'date') return `new Date(${from}.getTime())`;
    if (shape.type === 'object') {
      return `{ ${shape.fields.map(([key, field]) => `${literalKey(key)}: ${stampSlot(field, `${from}[${quote(key)}]`)}`)} }`;
    }
    const name = `stampList${++lastId}`;
    helpers.push(`function ${name}(s) {
      const c = new Array(s.length);
      for (let i = 0; i < c.length; i++) {
        const e = s[i];
        if (e !== undefined || i in s) c[i] = ${stampSlot(shape.element, 'e')};
      }
      return c;
    }`);
    return `${name}(${from})`;
  };

  const stampSlot = (shape: Shape, slot: string): string =>
    shape ? `${holdsObject(slot)} ? ${stamp(shape, slot)} : ${slot}` : slot;

  /** Statements that write the value of `from` to `slots`. */
  const write = (shape: Shape, from: string): string => {
    if (!shape) return `slots[at++] = ${from};`;
    const id = ++lastId;
    const v = `v${id}`;
    let body = `slots[at++] = DATE; slots[at++] = ${v}.getTime();`;
    if (shape.type === 'object') {
      helpers.push(`const keys${id} = [${shape.fields.map(([key]) => quote(key))}];`);
      body = `slots[at++] = keys${id}; ${shape.fields.map(([key, field]) => write(field, `${v}[${quote(key)}]`)).join('')}`;
    } else if (shape.type === 'array') {
      body = `slots[at++] = LIST; slots[at++] = ${v}.length;
        for (let i${id} = 0; i${id} < ${v}.length; i${id}++) {
          const e${id} = ${v}[i${id}];
          if (e${id} === undefined && !(i${id} in ${v})) slots[at++] = HOLE; else { ${write(shape.element, `e${id}`)} }
        }`;
    }
    return `const ${v} = ${from}; if (${holdsObject(v)}) { ${body} } else slots[at++] = ${v};`;
  };

  const copiers = `{
    packer: packerOf((s, slots, at) => { ${write(root, 's')} return at; }),
    read(s0, walk, holder) { ${read(root, 0, [])} ${spending(`${weightOf(root)}`, 0, [])} return c0; },
    stamp(s) { return ${stamp(root, 's')}; },
  }`;
  return `${helpers.join('\n')} return ${copiers};`;
}

/** Generated code keeps its path in variables, and passes them as original, replica, original, … only when needed. */
function framesOf(holder: Frame | undefined, path: object[]): Frame | undefined {
  for (let index = 0; index < path.length; index += 2)
    holder = { original: path[index]!, replica: path[index + 1]!, holder };
  return holder;
}

const isOpen = (frame: Frame | undefined, original: object): boolean =>
  frame !== undefined && (frame.original === original || isOpen(frame.holder, original));

const withPath =
  (action: Miss) =>
  (original: Fields, walk: Walk, holder: Frame | undefined, ...path: object[]): unknown =>
    action(original, walk, framesOf(holder, path));

const sample = withPath((original, walk, holder) => spend(walk, 0, original, holder));

/** Throws where the runtime forbids code from strings. */
export function generate(shape: ObjectShape, miss: Miss): Generated {
  const scope = { COPY, isOpen, isSparse, DATE, HOLE, LIST, packerOf, sample, miss: withPath(miss) };
  return new Function('scope', `'use strict'; const { ${Object.keys(scope)} } = scope; ${writeSource(shape)}`)(scope);
}
