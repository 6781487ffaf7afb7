/** Wraps a method of an ORM, to observe what its hooks do not report. Detaching restores the original. */
import type { Records } from './record-bridge.js';
import { METHOD_WRAPPER } from '../../internal/symbols.js';

/** Calls the wrapped method, on the same receiver. */
export type Proceed = (...args: any[]) => Promise<any>;

/** `method` is the wrapped function itself, to call it on another receiver. */
export type Around = (call: { self: any; proceed: Proceed; method: Proceed }, ...args: any[]) => unknown;

interface WrapperState {
  active: boolean;
  beneath: PropertyDescriptor | undefined;
}

/**
 * Several adapters may wrap one method and detach in any order. An inactive wrapper passes calls through until it is
 * the outermost one, and is removed then.
 */
function removeInactiveWrappers(target: any, name: string): void {
  for (;;) {
    const layer: WrapperState | undefined = Object.getOwnPropertyDescriptor(target, name)?.value?.[METHOD_WRAPPER];
    if (!layer || layer.active) return;
    if (layer.beneath) Object.defineProperty(target, name, layer.beneath);
    else delete target[name];
  }
}

export function wrap(records: Records, target: any, name: string, around: Around): void {
  const layer: WrapperState = { active: true, beneath: Object.getOwnPropertyDescriptor(target, name) };
  function wrapper(this: unknown, ...args: unknown[]): unknown {
    const method: Proceed = layer.beneath?.value ?? Object.getPrototypeOf(target)[name];
    const proceed: Proceed = (...given) => method.apply(this, given);
    return layer.active ? around({ self: this, proceed, method }, ...args) : proceed(...args);
  }
  const value = Object.assign(wrapper, { [METHOD_WRAPPER]: layer });
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
  records.onDetach(() => {
    layer.active = false;
    removeInactiveWrappers(target, name);
  });
}
