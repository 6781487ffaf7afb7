import { RailError } from '../../index.js';
import { checkKeys, checkOption } from '../../util/option-checks.js';
import type { ExtensibleClient } from '../../internal/socket-extension.js';
import { isParam, type Params } from '../protocol.js';
import { LOADING, Replica } from './replica.js';
import { unlessSame } from './apply-edits.js';
import { listManagerOf } from './list-manager.js';
import type { AnyRow, LiveList, LiveListOptions, LiveParams, LiveRows, LiveState, MaybeClient } from './types.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';

const WITHOUT_CLIENT: LiveList = {
  get: () => LOADING,
  subscribe: (listener) => (listener(LOADING), () => {}),
  synced: () => Promise.reject(new RailError('CLOSED', 'The list has no client')),
};

export function checkClient(client: unknown): asserts client is ExtensibleClient {
  checkOption((client as ExtensibleClient | undefined)?.[REGISTER_EXTENSION], 'client', 'a socketClient()');
}

/** The same text for the same list, however its params are written. */
export function keyOf(name: string, params: LiveParams = {}): string {
  checkOption(typeof name === 'string', 'name', 'a string');
  checkOption(params && Object.prototype.toString.call(params) === '[object Object]', 'params', 'a plain object');
  const given = Object.entries(params).filter(([, value]) => value !== undefined);
  for (const [key, value] of given) checkOption(isParam(value), `params.${key}`, 'a string, number, boolean or null');
  return JSON.stringify([name, Object.fromEntries(given.sort(([a], [b]) => (a < b ? -1 : 1)))]);
}

/** `state` with its rows in the order of `sort`; or `earlier`, if that is the same. */
export function sorted<Row>(
  state: LiveState<Row>,
  sort: LiveListOptions<Row>['sort'],
  earlier: LiveState<Row>,
): LiveState<Row> {
  if (!sort) return state;
  const rows = unlessSame(earlier.rows, [...state.rows].sort(sort));
  const isSame = rows === earlier.rows && state.status === earlier.status && state.error === earlier.error;
  return isSame ? earlier : Object.freeze({ ...state, rows });
}

/**
 * The rows of one of the server's `liveLists`, kept equal to the database. It loads at its first subscriber, is
 * released after its last, and retries by itself. Lists of one client with the same name and params share their rows.
 * Without a client it is `'loading'`.
 */
export function liveList<Name extends keyof LiveRows>(
  client: MaybeClient,
  name: Name,
  params?: LiveParams,
  options?: LiveListOptions<LiveRows[Name]>,
): LiveList<LiveRows[Name]>;
export function liveList<Row = AnyRow>(
  client: MaybeClient,
  name: string,
  params?: LiveParams,
  options?: LiveListOptions<Row>,
): LiveList<Row>;
export function liveList(
  client: MaybeClient,
  name: string,
  params?: LiveParams,
  options: LiveListOptions = {},
): LiveList {
  checkKeys(options, ['sort']);
  const { sort } = options;
  checkOption(sort === undefined || typeof sort === 'function', 'sort', 'a function that compares two rows');
  const key = keyOf(name, params);
  if (!client) return WITHOUT_CLIENT;
  checkClient(client);
  const session = listManagerOf(client);
  const fresh = (): Replica => new Replica(name, JSON.parse(key)[1] as Params);
  let own = fresh();
  let source: LiveState = LOADING;
  let state = source;

  const replica = (): Replica => (own = session.replicas.get(key) ?? (session.isRecent(own) ? own : fresh()));

  function get(): LiveState {
    const latest = replica().state;
    if (latest !== source) state = sorted(latest, sort, state);
    source = latest;
    return state;
  }

  /** Holds the list open, and calls `check` whenever something may have changed. */
  function watch(watched: Replica, check: () => void): () => void {
    // As an async function, one that throws is an unhandled rejection, and the others still run.
    const listener = async (): Promise<unknown> => watched.listeners.has(listener) && check();
    watched.listeners.add(listener);
    session.replicas.set(key, watched);
    session.review(watched);
    return () => void (watched.listeners.delete(listener) && session.review(watched));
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
        const ticket = ++watched.asked;
        const stop = watch(watched, () => {
          const { error } = watched.state;
          if (!error && watched.answered < ticket) return;
          stop();
          if (error) reject(error);
          else resolve();
        });
        session.askSync(watched);
      }),
  };
}
