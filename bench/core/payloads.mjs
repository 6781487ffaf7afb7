/** The payloads. Each is a list of values that are emitted in rotation, all with a positive `id`. */
import { seeded } from '../support/random.mjs';

const order = (id) => ({
  id,
  status: 'paid',
  total: 129.5 + id,
  createdAt: new Date(1_700_000_000_000 + id),
  user: { id: 7, name: 'customer', email: 'customer@example.com', roles: ['buyer', 'member'] },
  items: [
    { sku: 'A-1', quantity: 1, price: 19.5 },
    { sku: 'B-2', quantity: 2, price: 25.25 },
    { sku: 'C-3', quantity: 1, price: 59.5 },
  ],
});

export const table = (rows) => ({
  id: 1,
  rows: Array.from({ length: rows }, (_, id) => ({
    id,
    name: `row ${id}`,
    tags: ['red', 'large', 'new'],
    position: { x: id, y: -id - 1 },
  })),
});

/** Unlike `table`, it has arrays of floats and no repeated string. */
function measurements(count) {
  const random = seeded(3);
  const series = Array.from({ length: count }, () => ({
    sensor: random().toString(36).slice(2),
    values: Array.from({ length: 50 }, random),
  }));
  return { id: 1, series };
}

const WORDS =
  `account address amount author body city code color count country created currency email enabled height kind
  label language level limit name note owner parent phone price rank region score size source state status tags target
  title total updated version width`.split(/\s+/);

/** Objects of 3 to 6 fields, up to three deep, with keys drawn at random from one vocabulary. */
function mixedShapes(count) {
  const random = seeded(1);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const leaf = () => pick([() => Math.floor(random() * 1000), () => pick(WORDS), () => random() < 0.5])();
  const object = (depth) => {
    const fields = {};
    const size = 3 + Math.floor(random() * 4);
    while (Object.keys(fields).length < size) {
      const roll = random();
      fields[pick(WORDS)] =
        depth < 2 && roll < 0.2 ? object(depth + 1) : roll > 0.9 ? [leaf(), leaf(), leaf()] : leaf();
    }
    return fields;
  };
  return Array.from({ length: count }, (_, index) =>
    JSON.parse(JSON.stringify({ id: index + 1, ...object(0), detail: object(1) })),
  );
}

/**
 * An application's events: 30 shapes, the nth of which comes 1/n as often as the first. Of their fields, one in six
 * is optional and one in six may be null, objects and lists included; a list has up to four elements.
 */
function application(count) {
  const random = seeded(2);
  const below = (limit) => Math.floor(random() * limit);
  const word = () => WORDS[below(WORDS.length)];
  const leaves = [() => below(1000), () => below(10_000) / 100, word, word, () => random() < 0.5];
  const date = () => new Date(1_700_000_000_000 + below(1e9));
  const listOf = (element) => () => Array.from({ length: below(5) }, element);

  /** Returns a function that makes objects of one shape. */
  function shape(depth, first = []) {
    const fields = Array.from({ length: 3 + below(depth ? 3 : 7) }, () => {
      const roll = depth < 2 ? random() : 1;
      const nested = [shape, (level) => listOf(shape(level)), () => listOf(word), () => date][Math.floor(roll * 14)];
      return [word(), nested?.(depth + 1) ?? leaves[below(leaves.length)], below(6)];
    });
    return () =>
      Object.fromEntries([
        ...first,
        ...fields
          .filter(([, , kind]) => kind !== 0 || random() < 0.5)
          .map(([key, make, kind]) => [key, kind === 1 && random() < 0.3 ? null : make()]),
      ]);
  }
  const shapes = Array.from({ length: 30 }, (_, index) => shape(0, [['id', index + 1]]));
  const drawn = shapes.flatMap((make, index) => new Array(Math.round(300 / (index + 1))).fill(make));
  return Array.from({ length: count }, () => drawn[below(drawn.length)]());
}

const sixteen = (make) => Array.from({ length: 16 }, (_, index) => make(index + 1));

export const payloads = {
  flat: () => sixteen((id) => ({ id, name: 'customer', active: true, score: 42 })),
  nested: () => sixteen(order),
  large: () => [table(1000)],
  measurements: () => [measurements(200)],
  mixed: () => mixedShapes(200),
  application: () => application(1000),
};

/** The limit: copies that check nothing. Nobody would write one for each of 200 shapes, so `mixed` has none. */
export const literalCopiers = {
  flat: ({ id, name, active, score }) => ({ id, name, active, score }),
  nested: ({ id, status, total, createdAt, user, items }) => ({
    id,
    status,
    total,
    createdAt: new Date(createdAt.getTime()),
    user: { id: user.id, name: user.name, email: user.email, roles: user.roles.slice() },
    items: items.map(({ sku, quantity, price }) => ({ sku, quantity, price })),
  }),
  large: ({ id, rows }) => ({
    id,
    rows: rows.map(({ id, name, tags, position: { x, y } }) => ({ id, name, tags: tags.slice(), position: { x, y } })),
  }),
};
