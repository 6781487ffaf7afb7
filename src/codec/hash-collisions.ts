/**
 * V8 hashes numbers and BigInts with no random seed, and a BigInt by its lowest 64 bits alone. So a client can choose
 * keys that all fall in one bucket, which makes a Set or Map take quadratic time to build, and again for each copy.
 */
import { TAG } from './codec.js';

/** Even if all of so few keys collide, that costs no more than reading them. */
const FEW = 64;

const bits = new DataView(new ArrayBuffer(8));

export function hashInt32(key: number): number {
  let hash = ~key + (key << 15);
  hash ^= hash >>> 12;
  hash += hash << 2;
  hash ^= hash >>> 4;
  hash = Math.imul(hash, 2057);
  return hash ^ (hash >>> 16);
}

function hashInt64(key: bigint): number {
  let hash = BigInt.asUintN(64, ~key + (key << 18n));
  hash = BigInt.asUintN(64, (hash ^ (hash >> 31n)) * 21n);
  hash ^= hash >> 11n;
  hash = BigInt.asUintN(64, hash + (hash << 6n));
  return Number(BigInt.asUintN(30, hash ^ (hash >> 22n)));
}

/** Nothing for a key whose hash a client cannot foresee, or that the decoder will refuse. */
function hashOf(json: any): number | undefined {
  const [type, text] = Array.isArray(json?.[TAG]) ? json[TAG] : [];
  if (type === 'BigInt' && typeof text === 'string' && text.length <= 5000) {
    try {
      const key = BigInt(text);
      return hashInt64(BigInt.asUintN(64, key < 0 ? -key : key));
    } catch {
      return;
    }
  }
  const key = type === 'Number' && typeof text === 'string' ? Number(text) : json;
  // Text that spells a small integer has that integer for its hash.
  if (typeof key === 'string') return /^[1-9]\d{0,9}$/.test(key) ? +key : undefined;
  if (typeof key !== 'number') return;
  if ((key | 0) === key) return hashInt32(key);
  bits.setFloat64(0, key);
  return hashInt64(bits.getBigUint64(0));
}

/** How many comparisons it takes to insert every `step`th of the encoded `items` into a table. */
export function collisionsOf(items: unknown[], step: number): number {
  if (items.length <= FEW * step) return 0;
  const hashes: number[] = [];
  let buckets = new Uint32Array(2);
  let comparisons = 0;
  for (let index = 0; index < items.length; index += step) {
    const hash = hashOf(items[index]);
    if (hash === undefined) continue;
    // As the engine's table does, this one doubles when it has two keys for each bucket.
    if (hashes.length === 2 * buckets.length) {
      buckets = new Uint32Array(hashes.length);
      for (const earlier of hashes) buckets[earlier & (buckets.length - 1)]!++;
    }
    hashes.push(hash);
    comparisons += buckets[hash & (buckets.length - 1)]!++;
  }
  return comparisons;
}
