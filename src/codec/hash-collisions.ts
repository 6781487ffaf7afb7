/**
 * V8 hashes numbers and BigInts with no random seed, and a BigInt by its lowest 64 bits alone. So a client can choose
 * keys that all fall in one bucket, which makes a Set or Map take quadratic time to build, and again for each copy.
 */
import { TAG } from './codec.js';

/** A collection with this few keys is cheap to build even if they all collide. */
const SMALL_COLLECTION = 64;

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

/**
 * Returns V8's hash of an encoded key, or `undefined` if a client cannot predict it or the decoder will refuse the key.
 */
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
  // The hash of a string that spells a small integer is that integer.
  if (typeof key === 'string') return /^[1-9]\d{0,9}$/.test(key) ? +key : undefined;
  if (typeof key !== 'number') return;
  if ((key | 0) === key) return hashInt32(key);
  bits.setFloat64(0, key);
  return hashInt64(bits.getBigUint64(0));
}

/**
 * Counts the comparisons needed to insert the encoded keys into a hash table. `step` is 1 for a Set, and 2 for a Map.
 */
export function collisionsOf(items: unknown[], step: number): number {
  if (items.length <= SMALL_COLLECTION * step) return 0;
  const hashes: number[] = [];
  let buckets = new Uint32Array(2);
  let comparisons = 0;
  for (let index = 0; index < items.length; index += step) {
    const hash = hashOf(items[index]);
    if (hash === undefined) continue;
    // Like V8's table, this one doubles when it has two keys for each bucket.
    if (hashes.length === 2 * buckets.length) {
      buckets = new Uint32Array(hashes.length);
      for (const earlier of hashes) buckets[earlier & (buckets.length - 1)]!++;
    }
    hashes.push(hash);
    comparisons += buckets[hash & (buckets.length - 1)]!++;
  }
  return comparisons;
}
