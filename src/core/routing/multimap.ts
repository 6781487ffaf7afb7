/**
 * Maps a key to several values, in insertion order. A single value is stored without a Set, which costs about 200
 * bytes.
 */
export type Multimap<Key, Value> = Map<Key, Value | Set<Value>>;

export function valuesOf<Key, Value>(multimap: Multimap<Key, Value>, key: Key): Iterable<Value> & { size?: number } {
  const held = multimap.get(key);
  return held instanceof Set ? held : held ? [held] : [];
}

export function addValue<Key, Value>(multimap: Multimap<Key, Value>, key: Key, value: Value): void {
  const held = multimap.get(key);
  multimap.set(key, held && held !== value ? (held instanceof Set ? held : new Set([held])).add(value) : value);
}

/** Returns whether the key has no values left. */
export function removeValue<Key, Value>(multimap: Multimap<Key, Value>, key: Key, value: Value): boolean {
  const held = multimap.get(key);
  return (held instanceof Set ? held.delete(value) && !held.size : held === value) && multimap.delete(key);
}
