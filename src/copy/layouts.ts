/** The hot layouts: a bounded index from an object's keys, in order, to a generated copier. */
import type { Fields } from './general.js';
import type { Generated } from './generate.js';

export interface Layout {
  keys: string[];
  generated: Generated;
  /** How many times the usual evidence it takes to generate this one anew. */
  patience: number;
}

/** A node of a trie. Most have one child, which is found without a map. */
class Node {
  firstKey = '';
  first: Node | undefined = undefined;
  others: Map<string, Node> | undefined = undefined;
  layout: Layout | undefined = undefined;

  child(key: string): Node | undefined {
    return key === this.firstKey ? this.first : this.others?.get(key);
  }

  adopt(key: string): Node {
    const child = new Node();
    if (this.first) (this.others ??= new Map()).set(key, child);
    else [this.firstKey, this.first] = [key, child];
    return child;
  }
}

const MAX_LAYOUTS = 128;

export class Layouts {
  private root = new Node();
  private all: Layout[] = [];

  find(object: Fields): Layout | undefined {
    let node: Node | undefined = this.root;
    for (const key in object) {
      node = node.child(key);
      if (node === undefined) return;
    }
    return node.layout;
  }

  /** Beyond the bound, the oldest makes way. */
  add(layout: Layout, replaced: Layout | undefined): void {
    this.all = [...this.all.filter((other) => other !== replaced), layout].slice(-MAX_LAYOUTS);
    this.root = new Node();
    for (const each of this.all) {
      each.keys.reduce((node, key) => node.child(key) ?? node.adopt(key), this.root).layout = each;
    }
  }
}
