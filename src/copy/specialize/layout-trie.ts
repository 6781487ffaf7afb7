/** Maps a layout, which is an object's keys in order, to a value. A lookup reads no field and allocates nothing. */

/** A node of the trie. Most nodes have one child, which is stored without a Map. */
export class LayoutTrie<Value> {
  private firstKey = '';
  private first: LayoutTrie<Value> | undefined = undefined;
  private others: Map<string, LayoutTrie<Value>> | undefined = undefined;
  private value: Value | undefined = undefined;

  private child(key: string): LayoutTrie<Value> | undefined {
    return key === this.firstKey ? this.first : this.others?.get(key);
  }

  private addChild(key: string): LayoutTrie<Value> {
    const child = new LayoutTrie<Value>();
    if (this.first) (this.others ??= new Map()).set(key, child);
    else [this.firstKey, this.first] = [key, child];
    return child;
  }

  static find<Value>(node: LayoutTrie<Value> | undefined, object: object): Value | undefined {
    for (const key in object) if ((node = node!.child(key)) === undefined) return;
    return node!.value;
  }

  add(keys: string[], value: Value): void {
    keys.reduce<LayoutTrie<Value>>((node, key) => node.child(key) ?? node.addChild(key), this).value = value;
  }
}
