/** Finds the members whose patterns match a name. The time depends on the name, and not on the number of patterns. */
import { withDots } from '../../protocol.js';
import { isWildcard } from './channel-guards.js';

interface Node<Member> {
  key: string;
  parent: Node<Member> | undefined;
  children?: Map<string, Node<Member>>;
  members?: Set<Member>;
}

const keysOf = (pattern: string): string[] =>
  withDots(pattern === '*' ? '**' : pattern)
    .split('.')
    .map((segment) => (isWildcard(segment) ? '*' : segment));

/** The most segments that may follow a `**` in one client's patterns. Each may be tried at every segment of a name. */
const MAX_SEGMENTS_AFTER_GLOBSTAR = 32;

/**
 * Limits the cost of matching a client's patterns. Past the limit, a pattern is cut off at its `**`, and so matches
 * more.
 */
export function limitPatternCost(patterns: readonly string[]): string[] {
  let left = MAX_SEGMENTS_AFTER_GLOBSTAR;
  return patterns.map((pattern) => {
    const keys = keysOf(pattern);
    const end = keys.indexOf('**') + 1 || keys.length;
    return (left -= keys.length - end) >= 0 ? pattern : keys.slice(0, end).join('.');
  });
}

/** Adds a node and its `**` descendants, because `**` also matches zero segments. */
function addReachable<Member>(nodes: Set<Node<Member>>, node: Node<Member> | undefined): void {
  for (; node && !nodes.has(node); node = node.children?.get('**')) nodes.add(node);
}

export class PatternTree<Member> {
  private readonly root: Node<Member> = { key: '', parent: undefined };

  /** Returns whether the pattern is new. */
  add(pattern: string, member: Member): boolean {
    let node = this.root;
    for (const key of keysOf(pattern)) {
      const children = (node.children ??= new Map());
      if (!children.has(key)) children.set(key, { key, parent: node });
      node = children.get(key);
    }
    const isNew = !node.members;
    (node.members ??= new Set()).add(member);
    return isNew;
  }

  /** Returns whether that was the pattern's last member. */
  delete(pattern: string, member: Member): boolean {
    let node: Node<Member> | undefined = this.root;
    for (const key of keysOf(pattern)) node = node?.children?.get(key);
    if (!node?.members?.delete(member) || node.members.size) return false;
    node.members = undefined;
    for (; node.parent && !node.members && !node.children?.size; node = node.parent) {
      node.parent.children!.delete(node.key);
    }
    return true;
  }

  /** The members of each pattern that matches. Each set stays current until a pattern is added or removed. */
  find(name: string): Set<Member>[] {
    const found = new Set<Node<Member>>();
    let nodes = new Set<Node<Member>>();
    addReachable(nodes, this.root);
    for (const segment of withDots(name).split('.')) {
      const next = new Set<Node<Member>>();
      for (const node of nodes) {
        if (node.key === '**') addReachable(node.children?.size ? next : found, node);
        addReachable(next, node.children?.get(segment));
        addReachable(next, node.children?.get('*'));
      }
      nodes = next;
    }
    for (const node of nodes) found.add(node);
    return [...found].flatMap(({ members }) => (members ? [members] : []));
  }
}
