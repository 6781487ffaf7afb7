import { useCallback, useSyncExternalStore } from 'react';
import { REGISTER_EXTENSION } from '../internal/symbols.js';
import { checkClient } from '../live/client/live-list.js';
import type { MaybeClient } from '../live/client/types.js';

/** Returns `read(client)`, and reads it again after each change of the client's state. A server renders `read(null)`. */
export function useClientValue<Value>(client: MaybeClient, read: (client: MaybeClient) => Value): Value {
  const subscribe = useCallback(
    (change: () => void) => {
      if (!client) return () => {};
      checkClient(client);
      return client[REGISTER_EXTENSION]('state', { change });
    },
    [client],
  );
  return useSyncExternalStore(
    subscribe,
    () => read(client),
    () => read(null),
  );
}
