import { useCallback, useEffect, useInsertionEffect, useMemo, useRef, useSyncExternalStore } from 'react';
import type { EventHandler, HeardBy, Rail } from '../index.js';
import { checkClient, listKey, liveList, sorted } from '../live/client/live-list.js';
import { LOADING } from '../live/client/replica.js';
import type { AnyRow, LiveListOptions, LiveParams, LiveRows, LiveState, MaybeClient } from '../live/client/types.js';
import type { KnownPattern } from '../internal/known-pattern.js';
import { checkKeys } from '../util/option-checks.js';
import type { SocketClient } from '../socket/client/types.js';
import { REGISTER_EXTENSION } from '../internal/symbols.js';

const loading = (): LiveState => LOADING;
const connecting = (): SocketClient['state'] => 'connecting';

/**
 * Returns the state of a live list, and keeps the list open while the component is mounted. `params` and `sort` may be
 * written inline. During server-side rendering, and without a client, the status is `'loading'`.
 *
 * @example
 * ```ts
 * import { useLiveList } from 'rail-bus/react';
 * import type { SocketClient } from 'rail-bus/socket';
 *
 * export function OrderCount({ client }: { client: SocketClient }) {
 *   const { rows, status } = useLiveList(client, 'orders', { status: 'new' });
 *   return status === 'loading' ? 'Loading' : `${rows.length} new orders`;
 * }
 * ```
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
  const list = useMemo(() => liveList(client, name, params), [client, listKey(name, params)]);
  const state = useSyncExternalStore(list.subscribe, list.get, loading);
  // Writing this ref during a render is safe, because it only keeps the state's identity when the order is unchanged.
  const latest = useRef(state);
  return (latest.current = useMemo(() => sorted(state, sort, latest.current), [state, sort]));
}

/**
 * Listens to a bus while the component is mounted. It calls the latest `listener`, so that may be written inline.
 *
 * @example
 * ```ts
 * import type { Rail } from 'rail-bus';
 * import { useEvent } from 'rail-bus/react';
 *
 * export function OrderLogger({ rail }: { rail: Rail }) {
 *   useEvent(rail, 'order.*', (order, { event }) => console.log(event, order));
 *   return null;
 * }
 * ```
 */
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

/**
 * Returns the client's `state`, and renders the component again when it changes. During server-side rendering, and
 * without a client, the state is `'connecting'`.
 *
 * @example
 * ```ts
 * import { useSocketState } from 'rail-bus/react';
 * import type { SocketClient } from 'rail-bus/socket';
 *
 * export function ConnectionBadge({ client }: { client: SocketClient }) {
 *   return useSocketState(client) === 'open' ? 'Online' : 'Offline';
 * }
 * ```
 */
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
