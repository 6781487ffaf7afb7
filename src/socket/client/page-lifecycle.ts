/** Calls `action` when a page comes back online or into view, as its connection may have died unnoticed. */
export function onPageReturn(action: () => void): () => void {
  const { document } = globalThis;
  const listener = (): unknown => document?.visibilityState === 'hidden' || action();
  const listen = (method: 'addEventListener' | 'removeEventListener'): void => {
    globalThis[method]?.('online', action);
    document?.[method]?.('visibilitychange', listener);
  };
  listen('addEventListener');
  return () => listen('removeEventListener');
}
