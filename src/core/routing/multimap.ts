/** Values by key, in order of arrival. A lone value is stored bare: a Set costs some 200 bytes. */
export type Groups<Key, Value> = Map<Key, Value | Set<Value>>;

export function membersOf<Key, Value>(groups: Groups<Key, Value>, key: Key): Iterable<Value> & { size?: number } {
  const held = groups.get(key);
  return held instanceof Set ? held : held ? [held] : [];
}

export function joinGroup<Key, Value>(groups: Groups<Key, Value>, key: Key, value: Value): void {
  const held = groups.get(key);
  groups.set(key, held && held !== value ? (held instanceof Set ? held : new Set([held])).add(value) : value);
}

/** Returns whether that ended the group. */
export function leaveGroup<Key, Value>(groups: Groups<Key, Value>, key: Key, value: Value): boolean {
  const held = groups.get(key);
  return (held instanceof Set ? held.delete(value) && !held.size : held === value) && groups.delete(key);
}
