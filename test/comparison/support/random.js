/** A seeded source of random choices: `int(below)`, `chance(share)` and `pick(list)`. */
export function seededRandom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) >>> 1 || 1;
  const int = (below) => Math.floor(((state = (state * 48271) % 2147483647) / 2147483647) * below);
  return { int, chance: (share) => int(1000) < share * 1000, pick: (list) => list[int(list.length)] };
}

/** The seeds that a search tries: `count` of them, or RAIL_SEEDS for a longer search. */
export const seeds = (count) => Array.from({ length: Number(process.env.RAIL_SEEDS ?? count) }, (_, at) => at + 1);
