/**
 * A minimal virtual DOM. `patch` updates the page in place, which keeps the focus, scroll position and selected text
 * during redraws. Strings become only text nodes or attribute values, never HTML.
 */

const SVG = 'http://www.w3.org/2000/svg';

/** Attributes, `on…` handlers, and `--…` custom properties, which unlike `style` pass a strict CSP. */
type Props = Record<string, string | number | boolean | undefined | ((event: any) => unknown)>;

export interface VirtualElement {
  tag: string;
  props: Props;
  children: VirtualChild[];
}

/** `false` renders as an empty placeholder, so that the following siblings keep their DOM elements. */
export type VirtualChild = VirtualElement | string | false;

export const h = (tag: string, props: Props, ...children: VirtualChild[]): VirtualElement => ({ tag, props, children });

const drawn = Symbol();

type Drawn = HTMLElement & { [drawn]?: Props };

function setProps(element: Drawn, props: Props): void {
  const old = element[drawn] ?? {};
  for (const name in { ...old, ...props }) {
    const value = props[name];
    if (value === old[name]) continue;
    if (name.startsWith('on')) Object.assign(element, { [name]: value ?? null });
    else if (name.startsWith('--')) element.style.setProperty(name, String(value ?? ''));
    else if (value === undefined) element.removeAttribute(name);
    else element.setAttribute(name, String(value));
  }
  element[drawn] = props;
}

function create(parent: Element, child: VirtualChild): ChildNode {
  const page = parent.ownerDocument;
  if (typeof child !== 'object') return page.createTextNode('');
  const isSvg = child.tag === 'svg' || parent.namespaceURI === SVG;
  return isSvg ? page.createElementNS(SVG, child.tag) : page.createElement(child.tag);
}

export function patch(parent: Element, children: VirtualChild[]): void {
  children.forEach((child, index) => {
    let node: ChildNode | undefined = parent.childNodes[index];
    if (node?.nodeName.toLowerCase() !== (typeof child === 'object' ? child.tag : '#text')) {
      const fresh = create(parent, child);
      if (node) node.replaceWith(fresh);
      else parent.append(fresh);
      node = fresh;
    }
    if (typeof child === 'object') {
      setProps(node as Drawn, child.props);
      patch(node as Element, child.children);
    } else if (node.nodeValue !== (child || '')) node.nodeValue = child || '';
  });
  while (parent.childNodes.length > children.length) parent.lastChild!.remove();
}
