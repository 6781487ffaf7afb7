import { useCallback, useInsertionEffect, useMemo, useRef, useSyncExternalStore } from 'react';
import { listManagerOf } from '../live/client/list-manager.js';
import { checkClient, listKey, liveList, sorted } from '../live/client/live-list.js';
import { LOADING } from '../live/client/replica.js';
import type {
  AnyRow,
  ListArguments,
  DeclaredName,
  LiveList,
  LiveListOptions,
  LiveParams,
  LiveState,
  MaybeClient,
  LiveRows,
  LiveRow,
  RowsOnlyName,
  UndeclaredName,
} from '../live/client/types.js';
import { checkKeys, checkOption } from '../util/option-checks.js';
import { useClientValue } from './use-client-value.js';

export interface UseLiveListOptions<Row = AnyRow> extends LiveListOptions<Row> {
  /**
   * When the params change, keeps showing the previous rows as `'stale'` until the new ones arrive. Rows are never kept
   * when the user, the client or the list's name changes. Default `false`.
   */
  keepRows?: boolean;
}

export type UseLiveListResult<Row = AnyRow> = LiveState<Row> & {
  /**
   * Resolves once the list has every change that was committed before this call, and rejects if the list fails. It
   * follows changes of params, and keeps its identity for the life of the component.
   */
  readonly synced: () => Promise<void>;
};

const loading = (): LiveState => LOADING;

function userGenerationOf(client: MaybeClient): number {
  if (!client) return 0;
  checkClient(client);
  return listManagerOf(client).userGeneration;
}

/** While `list` loads, returns the rows that the component last showed for other params of the same list and user. */
function useKeptRows(client: MaybeClient, name: string, list: LiveList, state: LiveState, isOn: boolean): LiveState {
  const generation = useClientValue(isOn ? client : null, userGenerationOf);
  // Any change of these makes a new, empty store.
  const store = useMemo<{ list?: LiveList; stale?: LiveState }>(() => ({}), [client, name, generation, isOn]);
  const isLoading = state.status === 'loading';
  // An effect runs only for a render that React has committed, so rows that were never shown are not kept.
  useInsertionEffect(() => {
    if (!isOn || isLoading) return;
    store.list = list;
    store.stale = state.error ? undefined : { ...state, status: 'stale' };
  }, [store, list, state]);
  return (isLoading && store.list !== list && store.stale) || state;
}

/** Returns a stable function that waits for whichever list the component shows by the time that it resolves. */
function useSynced(list: LiveList): () => Promise<void> {
  const latest = useRef(list);
  useInsertionEffect(() => void (latest.current = list));
  return useCallback(async function synced(): Promise<void> {
    const awaited = latest.current;
    try {
      await awaited.synced();
    } catch (cause) {
      if (awaited === latest.current) throw cause;
    }
    if (awaited !== latest.current) await synced();
  }, []);
}

/**
 * Returns the state of a live list, and keeps the list open while the component is mounted. `params` and `options` may
 * be written inline. During server-side rendering, and without a client, the status is `'loading'`.
 *
 * @example
 * ```ts
 * import { useLiveList } from 'rail-bus/react';
 * import type { SocketClient } from 'rail-bus/socket';
 *
 * export function OrderCount({ client, search }: { client: SocketClient; search: string }) {
 *   const { rows, status } = useLiveList(client, 'orders', { search }, { keepRows: true });
 *   return status === 'loading' ? 'Loading' : `${rows.length} orders`;
 * }
 * ```
 */
export function useLiveList<Name extends DeclaredName>(
  client: MaybeClient,
  name: Name,
  ...rest: ListArguments<Name, UseLiveListOptions<LiveRow<Name>>>
): UseLiveListResult<LiveRow<Name>>;
export function useLiveList<Name extends RowsOnlyName>(
  client: MaybeClient,
  name: Name,
  params?: LiveParams,
  options?: UseLiveListOptions<LiveRows[Name]>,
): UseLiveListResult<LiveRows[Name]>;
export function useLiveList<Row = AnyRow>(
  client: MaybeClient,
  name: UndeclaredName,
  params?: LiveParams,
  options?: UseLiveListOptions<Row>,
): UseLiveListResult<Row>;
export function useLiveList(
  client: MaybeClient,
  name: string,
  params?: any,
  options: UseLiveListOptions<any> = {},
): UseLiveListResult {
  checkKeys(options, ['sort', 'keepRows']);
  const { sort, keepRows = false } = options;
  checkOption(typeof keepRows === 'boolean', 'keepRows', 'true or false');
  const list = useMemo(() => liveList(client, name, params), [client, listKey(name, params)]);
  const current = useSyncExternalStore(list.subscribe, list.get, loading);
  const shown = useKeptRows(client, name, list, current, keepRows);
  const synced = useSynced(list);
  // Writing this ref during a render is safe, because it only keeps the state's identity when the order is unchanged.
  const previous = useRef(shown);
  const state = (previous.current = useMemo(() => sorted(shown, sort, previous.current), [shown, sort]));
  return useMemo(() => Object.freeze({ ...state, synced }), [state, synced]);
}
