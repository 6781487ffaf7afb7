/** Turns valid frames into nearly valid ones. The same seed gives the same frames. */
import { COSTLY, tag, times } from '../../codec/costly.js';

const FRAME = 2 ** 20 - 1000;

/** Cheap enough to be accepted one at a time. */
export const BARELY_ALLOWED = [
  tag('RegExp', '\\p{RGI_Emoji}', 'iv'),
  [[], ...times(15, (index) => [tag('Ref', index + 1), tag('Ref', index + 1)])],
  times(1000, () => ({ 1000: 0 })),
  tag('BigInt', '9'.repeat(5000)),
];

const ODD = [
  ...[null, true, 0, -1, 1.5, 2 ** 31, 2 ** 53, 1e308, [], {}, [[]], { length: 1e9 }, { toString: 1 }, { then: 1 }],
  ...['', '*', '**', '{a}', '\ud800', '\0', '__proto__', 'constructor', 'rail.error', 'room.secret', 'a.'.repeat(100)],
  ...['Ref', 'Error', 'RailError', 'Map', 'Object', 'Buffer', 'Float64Array', 'Function', 'hello', 'emit', 'ask'],
  JSON.parse('{"__proto__":{"polluted":true}}'),
  tag('Ref', 0),
  tag('Error', 'RailError', { code: {}, message: [] }, { name: 1, toJSON: 1 }),
  ...BARELY_ALLOWED,
];

const COSTLY_DATA = Object.values(COSTLY).map(([make]) => make());

/** Every place in a tree, as its holder and key. Long lists give their first few. */
const placesOf = (node) =>
  typeof node === 'object' && node
    ? Object.keys(node)
        .slice(0, 12)
        .flatMap((key) => [[node, key], ...placesOf(node[key])])
    : [];

/** As many as fit in a frame, with rising numbers, so that the server takes each for new. */
export function repeated(message, most = Infinity) {
  const count = Math.min(most, Math.floor(FRAME / (Buffer.byteLength(JSON.stringify(message)) + 8)));
  const isNumbered = Array.isArray(message) && typeof message[1] === 'number';
  return times(count || 1, (index) => (isNumbered ? message.with(1, message[1] + index) : message));
}

export function createMutator(random) {
  const below = (limit) => Math.floor(random() * limit);
  const pick = (list) => list[below(list.length)];
  /** Mostly small, and sometimes all that there is room for. */
  const size = (limit) => Math.ceil(limit ** random());

  const replacements = [
    () => pick(ODD),
    () => pick(ODD),
    () => pick(ODD),
    () => pick(COSTLY_DATA),
    (_, frame) => structuredClone(pick(placesOf(frame).map(([holder, key]) => holder[key]))),
    // Copies, or a second edit inside the original would be repeated too.
    (old) => repeated(structuredClone(old), size(FRAME)),
    (old) => tag(pick(['Set', 'Map']), repeated(structuredClone(old), size(FRAME))),
    (old) => `${typeof old === 'string' ? old : '9'}`.slice(0, 16).repeat(size(FRAME / 16)),
    (old) => times(size(300), () => 0).reduce((inner) => (random() < 0.5 ? [inner] : { inner }), old),
  ];

  function mutateTree(frame) {
    const edits = times(1 + below(2), () => pick(placesOf(frame)));
    for (const [holder, key, value] of edits.map(([at, key]) => [at, key, pick(replacements)(at[key], frame)])) {
      if (random() > 0.1) holder[key] = value;
      else if (Array.isArray(holder)) holder.splice(key, 1);
      else delete holder[key];
    }
    return frame.length && random() < 0.15 ? repeated(frame[0], size(5000)) : frame;
  }

  function mutateBytes(bytes) {
    const at = below(bytes.length);
    const extra = pick(['', '[', '{"a":', '"', '\\', '9', ',0', '\xff']).repeat(size(FRAME / 8));
    const end = random() < 0.2 ? bytes.length : at + below(3);
    return Buffer.concat([bytes.subarray(0, at), Buffer.from(extra, 'latin1'), bytes.subarray(end)]);
  }

  /** Returns a session's frames with one of them changed. */
  return (frames) => {
    // Picks the longer of two frames, because long frames carry the data, where most of the cost is.
    const [index] = times(2, () => below(frames.length)).sort((a, b) => frames[b].length - frames[a].length);
    const text = frames[index];
    const changed = random() < 0.15 ? mutateBytes(Buffer.from(text)) : JSON.stringify(mutateTree(JSON.parse(text)));
    return frames.with(index, changed);
  };
}
