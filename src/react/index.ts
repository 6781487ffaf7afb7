import { useCallback, useEffect, useInsertionEffect, useMemo, useRef, useSyncExternalStore } from 'react';
import type { EventHandler, HeardBy, Rail } from '../index.js';
import { checkClient, keyOf, liveList, sorted } from '../live/client/live-list.js';
import { LOADING } from '../live/client/replica.js';
import type { AnyRow, LiveListOptions, LiveParams, LiveRows, LiveState, MaybeClient } from '../live/client/types.js';
import type { KnownPattern } from '../internal/known-pattern.js';
import { checkKeys } from '../util/option-checks.js';
import type { SocketClient } from '../socket/client/types.js';
import { REGISTER_EXTENSION } from '../internal/symbols.js';

const loading = (): LiveState => LOADING;
const connecting = (): SocketClient['state'] => 'connecting';

/**
 * The state of a live list, which is open while the component is mounted. `params` and `sort` may be written inline.
 * On a server, and without a client, it is `'loading'`.
 */
export function useLiveList<Name extends keyof LiveRows>(
  client: MaybeClient,
  name: Name,
  params?: LiveParams,
  options?: LiveListOptions<LiveRows[Name]>,
): LiveState<LiveRows[Name]>;
export function useLiveList<Row = AnyRow>(
  client: MaybeClient,
  name: string,
  params?: LiveParams,
  options?: LiveListOptions<Row>,
): LiveState<Row>;
export function useLiveList(
  client: MaybeClient,
  name: string,
  params?: LiveParams,
  options: LiveListOptions = {},
): LiveState {
  checkKeys(options, ['sort']);
  const { sort } = options;
  const list = useMemo(() => liveList(client, name, params), [client, keyOf(name, params)]);
  const state = useSyncExternalStore(list.subscribe, list.get, loading);
  // Only a cache: it keeps the state's identity when a new `sort` gives the same order.
  const latest = useRef(state);
  return (latest.current = useMemo(() => sorted(state, sort, latest.current), [state, sort]));
}

/** Listens while the component is mounted. The latest `listener` is called, so it may be written inline. */
export function useEvent<Events extends object, Pattern extends string>(
  rail: Rail<Events> | null | undefined,
  pattern: KnownPattern<Events, Pattern>,
  listener: EventHandler<HeardBy<Events, Pattern>>,
): void {
  const latest = useRef(listener);
  useInsertionEffect(() => void (latest.current = listener));
  useEffect(
    () => (rail as Rail | null)?.on(pattern as string, (data, meta) => latest.current(data, meta)),
    [rail, pattern],
  );
}

/** The client's `state`. On a server, and without a client, it is `'connecting'`. */
export function useSocketState(client: MaybeClient): SocketClient['state'] {
  const subscribe = useCallback(
    (change: () => void) => {
      if (!client) return () => {};
      checkClient(client);
      return client[REGISTER_EXTENSION]('state', { change });
    },
    [client],
  );
  return useSyncExternalStore(subscribe, () => client?.state ?? connecting(), connecting);
}
