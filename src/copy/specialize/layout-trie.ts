/** Maps a layout, which is an object's keys in order, to a value. A lookup reads no field and allocates nothing. */
export class LayoutTrie<Value> {
  private readonly children = new Map<string, LayoutTrie<Value>>();
  private value: Value | undefined = undefined;

  static find<Value>(node: LayoutTrie<Value> | undefined, object: object): Value | undefined {
    for (const key in object) if ((node = node!.children.get(key)) === undefined) return;
    return node!.value;
  }

  add([key, ...rest]: string[], value: Value): void {
    if (key === undefined) return void (this.value = value);
    if (!this.children.has(key)) this.children.set(key, new LayoutTrie());
    this.children.get(key)!.add(rest, value);
  }
}
