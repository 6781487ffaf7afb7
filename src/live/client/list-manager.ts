/** Manages the lists of one socket client: opens them on each connection, and notifies their listeners. */
import type { SocketClient } from '../../socket/client/types.js';
import type { ClientExtensionPort, ExtensibleClient } from '../../internal/socket-extension.js';
import { LIVE, type ClientMessage, type ServerMessage } from '../protocol.js';
import type { Replica } from './replica.js';
import { LIVE_LIST_MANAGER, REGISTER_EXTENSION } from '../../internal/symbols.js';

/** Milliseconds until a server that had no live lists is asked again. */
const RETRY_DELAY = 2000;

export interface ListManager {
  /** The lists in use, by name and params. */
  readonly replicas: Map<string, Replica>;
  /** Whether a closed list may show its old rows when it reopens. After a reconnect they could be another user's. */
  isReusable(replica: Replica): boolean;
  /** Opens or closes a list after it has gained or lost a listener. */
  review(replica: Replica): void;
  requestSync(replica: Replica): void;
}

function createListManager(client: SocketClient & ExtensibleClient): ListManager {
  const replicas = new Map<string, Replica>();
  const byId = new Map<number, Replica>();
  const changed = new Set<Replica>();
  /** The lists that were closed since the connection last changed. */
  let released = new WeakSet<Replica>();
  let port: ClientExtensionPort | undefined;
  let lastId = 0;
  let retry: ReturnType<typeof setTimeout> | undefined;

  const send = (...message: ClientMessage): void => port!.send(message);

  // Every list gets its new state before any listener runs, so a row that moves is never seen in two lists.
  function publish(): void {
    const all = [...changed];
    changed.clear();
    for (const replica of all) replica.publish();
    for (const replica of all) for (const listener of [...replica.listeners]) listener();
  }

  function markChanged(replica: Replica): void {
    if (!changed.size) void Promise.resolve().then(publish);
    changed.add(replica);
  }

  function requestSync(replica: Replica): void {
    if (replica.id && replica.syncRequested > replica.syncAnswered) send(replica.id, 'sync', replica.syncRequested);
    // If the list has failed, this makes `synced()` reject without waiting for the server.
    markChanged(replica);
  }

  const failAsUnknown = (replica: Replica): void =>
    replica.fail('UNKNOWN_LIST', `List '${replica.name}' does not exist: the server has no live lists`);

  function openAll(): void {
    for (const replica of replicas.values()) {
      if (replica.id) continue;
      if (port?.isSupported) {
        byId.set((replica.id = ++lastId), replica);
        send(replica.id, 'open', replica.name, replica.params, replica.cursor);
        requestSync(replica);
      } else if (port) {
        failAsUnknown(replica);
      } else if (client.state === 'closed') {
        replica.fail('CLOSED', `The list '${replica.name}' needs '${client.name}', which is closed or not attached`);
      }
      markChanged(replica);
    }
  }

  function closeUnused(): void {
    for (const [key, replica] of replicas) {
      if (replica.listeners.size) continue;
      if (byId.delete(replica.id)) send(replica.id, 'close');
      replicas.delete(key);
      released.add(replica);
      replica.disconnect();
      markChanged(replica);
    }
  }

  function disconnectAll(): void {
    clearTimeout(retry);
    byId.clear();
    for (const replica of replicas.values()) {
      replica.disconnect();
      markChanged(replica);
    }
  }

  client[REGISTER_EXTENSION](LIVE, {
    change(next) {
      port = next;
      released = new WeakSet();
      disconnectAll();
      openAll();
    },
    receive(body) {
      if (!body) {
        disconnectAll();
        replicas.forEach(failAsUnknown);
        retry = setTimeout(openAll, RETRY_DELAY);
        return;
      }
      const replica = byId.get((body as ServerMessage)[0]);
      if (!replica) return;
      replica.receive(body as ServerMessage, (json) => port!.decode(json));
      markChanged(replica);
    },
  });

  return {
    replicas,
    requestSync,
    isReusable: (replica) => released.has(replica),
    review({ id, listeners }) {
      // Closing is deferred, so that a component which unmounts and mounts again keeps its list.
      if (!listeners.size) setTimeout(closeUnused);
      // Closing comes first, so that a page which swaps its lists stays within the server's limit.
      else if (!id) void Promise.resolve().then(closeUnused).then(openAll);
    },
  };
}

export const listManagerOf = (client: SocketClient & ExtensibleClient): ListManager =>
  ((client[REGISTER_EXTENSION] as { [LIVE_LIST_MANAGER]?: ListManager })[LIVE_LIST_MANAGER] ??=
    createListManager(client));
