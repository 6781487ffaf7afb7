import { RailError } from '../../index.js';
import { checkKeys, checkOption } from '../../util/option-checks.js';
import type { ExtensibleClient } from '../../internal/socket-extension.js';
import { isParam, type Params } from '../protocol.js';
import { LOADING, Replica } from './replica.js';
import { reuseIfEqual } from './apply-edits.js';
import { listManagerOf } from './list-manager.js';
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
} from './types.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';

const WITHOUT_CLIENT: LiveList = {
  get: () => LOADING,
  subscribe: (listener) => (listener(LOADING), () => {}),
  synced: () =>
    Promise.reject(new RailError('CLOSED', 'The list cannot be synced, because it was created without a client')),
};

export function checkClient(client: unknown): asserts client is ExtensibleClient {
  checkOption((client as ExtensibleClient | undefined)?.[REGISTER_EXTENSION], 'client', 'a socketClient()');
}

/** Validates a list's name and params, and returns a key that does not depend on the order of the params. */
export function listKey(name: string, params: LiveParams = {}): string {
  checkOption(typeof name === 'string', 'name', 'a string');
  checkOption(params && Object.prototype.toString.call(params) === '[object Object]', 'params', 'a plain object');
  const given = Object.entries(params).filter(([, value]) => value !== undefined);
  for (const [key, value] of given) checkOption(isParam(value), `params.${key}`, 'a string, number, boolean or null');
  return JSON.stringify([name, Object.fromEntries(given.sort(([a], [b]) => (a < b ? -1 : 1)))]);
}

/** Returns `state` with its rows sorted, or `previous` if that is equal to the result. */
export function sorted<Row>(
  state: LiveState<Row>,
  sort: LiveListOptions<Row>['sort'],
  previous: LiveState<Row>,
): LiveState<Row> {
  if (!sort) return state;
  const rows = reuseIfEqual(previous.rows, [...state.rows].sort(sort));
  const isSame = rows === previous.rows && state.status === previous.status && state.error === previous.error;
  return isSame ? previous : Object.freeze({ ...state, rows });
}

/**
 * Returns one of the lists that the server defines with `liveLists`. Its rows follow the database.
 *
 * The list opens when it gets its first listener, closes after it loses its last, and retries failures by itself.
 * Lists of one client with the same name and params share their rows. Without a client, the list stays `'loading'`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { liveList } from 'rail-bus/live';
 * import { socketClient } from 'rail-bus/socket';
 *
 * const client = socketClient({ url: 'wss://example.com/rail' });
 * new Rail().attach(client);
 * liveList(client, 'orders', { status: 'new' }).subscribe(({ status, rows }) => console.log(status, rows));
 * ```
 */
export function liveList<Name extends DeclaredName>(
  client: MaybeClient,
  name: Name,
  ...rest: ListArguments<Name, LiveListOptions<LiveRow<Name>>>
): LiveList<LiveRow<Name>>;
export function liveList<Name extends RowsOnlyName>(
  client: MaybeClient,
  name: Name,
  params?: LiveParams,
  options?: LiveListOptions<LiveRows[Name]>,
): LiveList<LiveRows[Name]>;
export function liveList<Row = AnyRow>(
  client: MaybeClient,
  name: UndeclaredName,
  params?: LiveParams,
  options?: LiveListOptions<Row>,
): LiveList<Row>;
export function liveList(
  client: MaybeClient,
  name: string,
  params?: any,
  options: LiveListOptions<any> = {},
): LiveList {
  checkKeys(options, ['sort']);
  const { sort } = options;
  checkOption(sort === undefined || typeof sort === 'function', 'sort', 'a function that compares two rows');
  const key = listKey(name, params);
  if (!client) return WITHOUT_CLIENT;
  checkClient(client);
  const manager = listManagerOf(client);
  const createReplica = (): Replica => new Replica(name, JSON.parse(key)[1] as Params);
  let own = createReplica();
  let source: LiveState = LOADING;
  let state = source;

  const replica = (): Replica => (own = manager.replicas.get(key) ?? (manager.isReusable(own) ? own : createReplica()));

  function get(): LiveState {
    const latest = replica().state;
    if (latest !== source) state = sorted(latest, sort, state);
    source = latest;
    return state;
  }

  /** Keeps the list open, and calls `check` whenever its state may have changed. */
  function watch(watched: Replica, check: () => void): () => void {
    // The wrapper is async so that a listener's error becomes an unhandled rejection, and other listeners still run.
    const listener = async (): Promise<unknown> => watched.listeners.has(listener) && check();
    watched.listeners.add(listener);
    manager.replicas.set(key, watched);
    manager.review(watched);
    return () => void (watched.listeners.delete(listener) && manager.review(watched));
  }

  return {
    get,
    subscribe(listener) {
      let seen = get();
      listener(seen);
      return watch(replica(), () => seen !== get() && listener((seen = state)));
    },
    synced: () =>
      new Promise((resolve, reject) => {
        const watched = replica();
        const ticket = ++watched.syncRequested;
        const stop = watch(watched, () => {
          const { error } = watched.state;
          if (!error && watched.syncAnswered < ticket) return;
          stop();
          if (error) reject(error);
          else resolve();
        });
        manager.requestSync(watched);
      }),
  };
}
