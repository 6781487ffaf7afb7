/** Manages the lists of one socket client: opens them on each connection, and notifies their listeners. */
import type { RailError } from '../../index.js';
import type { SocketClient } from '../../socket/client/types.js';
import type { ClientExtensionPort, ExtensibleClient } from '../../internal/socket-extension.js';
import { LIVE_LIST_MANAGER, REGISTER_EXTENSION } from '../../internal/symbols.js';
import { LIVE, type ClientMessage, type GroupMessage, type ServerMessage } from '../protocol.js';
import { monitorConnection, TICKS_UNTIL_STALE } from './connection-monitor.js';
import type { Replica } from './replica.js';

/** Milliseconds until a server that had no live lists is asked again. */
const RETRY_DELAY = 2000;

export interface ListManager {
  /** The lists in use, by name and params. */
  readonly replicas: Map<string, Replica>;
  /** Increases whenever the user may have changed. Rows from an earlier generation must not be shown. */
  userGeneration: number;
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
  /** Why the client is closed, if the server refused it. */
  let refusal: RailError | undefined;
  /** The messages since a `begin`, which take effect together at the `commit`. */
  let group: { messages: ServerMessage[]; ticks: number } | undefined;
  let isDelayed = false;
  let lastId = 0;
  let retry: ReturnType<typeof setTimeout> | undefined;
  let stopMonitor: (() => void) | undefined;

  const send = (...message: ClientMessage): void => port!.send(message);

  // Every list gets its new state before any listener runs, so a row that moves is never seen in two lists.
  function publish(): void {
    const all = [...changed];
    changed.clear();
    for (const replica of all) replica.publish(isDelayed);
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

  /** Every list is stale while the connection is frozen, or while a group's `commit` is overdue. */
  function updateDelay(isFrozen: boolean): void {
    const wasDelayed = isDelayed;
    isDelayed = isFrozen || (!!group && group.ticks >= TICKS_UNTIL_STALE);
    if (isDelayed !== wasDelayed) byId.forEach(markChanged);
  }

  function onTick(isFrozen: boolean): void {
    if (group) group.ticks++;
    updateDelay(isFrozen);
    for (const replica of byId.values()) if (replica.tick()) markChanged(replica);
  }

  /** A client without open lists sends no probes. */
  function updateMonitor(): void {
    if (byId.size) {
      stopMonitor ??= monitorConnection(port!, onTick);
    } else {
      stopMonitor?.();
      stopMonitor = undefined;
    }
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
        const reason = refusal?.message ?? `The client '${client.name}' is closed, or is not attached to a bus`;
        replica.fail('CLOSED', `List '${replica.name}' has no connection. ${reason}`, refusal);
      }
      markChanged(replica);
    }
    updateMonitor();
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
    updateMonitor();
  }

  function disconnectAll(): void {
    clearTimeout(retry);
    group = undefined;
    byId.clear();
    updateMonitor();
    for (const replica of replicas.values()) {
      replica.disconnect();
      markChanged(replica);
    }
  }

  function apply(message: ServerMessage): void {
    const replica = byId.get(message[0]);
    if (!replica) return;
    replica.receive(message, (json) => port!.decode(json));
    markChanged(replica);
  }

  function receive(message: ServerMessage | GroupMessage | null): void {
    if (!message) {
      disconnectAll();
      replicas.forEach(failAsUnknown);
      retry = setTimeout(openAll, RETRY_DELAY);
    } else if (message[1] === 'begin') {
      group ??= { messages: [], ticks: 0 };
    } else if (message[1] === 'commit') {
      group?.messages.forEach(apply);
      group = undefined;
    } else if (group) {
      group.messages.push(message as ServerMessage);
    } else {
      apply(message as ServerMessage);
    }
    updateDelay(false);
  }

  function change(next: ClientExtensionPort | undefined, cause?: RailError): void {
    port = next;
    refusal = cause;
    released = new WeakSet();
    disconnectAll();
    const mayBeOtherUser = next ? next.isOtherUser : client.state === 'closed';
    if (mayBeOtherUser) {
      manager.userGeneration++;
      for (const replica of replicas.values()) replica.clear();
    }
    openAll();
    // Listeners run later, but `get()` must not return the previous user's rows to code that runs before them.
    if (mayBeOtherUser) for (const replica of replicas.values()) replica.publish();
  }

  const manager: ListManager = {
    replicas,
    userGeneration: 0,
    requestSync,
    isReusable: (replica) => released.has(replica),
    review({ id, listeners }) {
      // Closing is deferred, so that a component which unmounts and mounts again keeps its list.
      if (!listeners.size) setTimeout(closeUnused);
      // Closing comes first, so that a page which swaps its lists stays within the server's limit.
      else if (!id) void Promise.resolve().then(closeUnused).then(openAll);
    },
  };
  client[REGISTER_EXTENSION](LIVE, { change, receive });
  return manager;
}

export const listManagerOf = (client: SocketClient & ExtensibleClient): ListManager =>
  ((client[REGISTER_EXTENSION] as { [LIVE_LIST_MANAGER]?: ListManager })[LIVE_LIST_MANAGER] ??=
    createListManager(client));
