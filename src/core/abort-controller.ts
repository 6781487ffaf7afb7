/** Creates an AbortController. Node 14 has none, so there it returns the subset that the bus needs. */
export function createController(): AbortController {
  if (globalThis.AbortController) return new AbortController();
  const handlers = new Set<() => void>();
  const signal = {
    aborted: false,
    addEventListener: (_type: string, handler: () => void) => handlers.add(handler),
    removeEventListener: (_type: string, handler: () => void) => handlers.delete(handler),
  };
  const abort = (): void => {
    signal.aborted = true;
    handlers.forEach((handler) => handler());
  };
  return { signal, abort } as unknown as AbortController;
}
