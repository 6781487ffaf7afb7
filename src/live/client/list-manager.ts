/** All the lists of one socket client: opens them on each connection, and tells their listeners. */
import type { SocketClient } from '../../socket/client/types.js';
import type { ClientExtensionPort, ExtensibleClient } from '../../internal/socket-extension.js';
import { LIVE, type ClientMessage, type ServerMessage } from '../protocol.js';
import type { Replica } from './replica.js';
import { LIVE_LIST_MANAGER } from '../../internal/symbols.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';

/** Milliseconds until a server that had no live lists is asked again. */
const RETRY = 2000;

export interface ListManager {
  /** The lists in use, by name and params. */
  readonly replicas: Map<string, Replica>;
  /** Whether a list that is not in use may still show its rows. On another connection, the user may be another. */
  isRecent(replica: Replica): boolean;
  /** Call it when a list has gained or lost a listener. */
  review(replica: Replica): void;
  askSync(replica: Replica): void;
}

function createSession(client: SocketClient & ExtensibleClient): ListManager {
  const replicas = new Map<string, Replica>();
  const byId = new Map<number, Replica>();
  const changed = new Set<Replica>();
  /** Those that were released since the connection last changed. */
  let released = new WeakSet<Replica>();
  let line: ClientExtensionPort | undefined;
  let lastId = 0;
  let retry: ReturnType<typeof setTimeout> | undefined;

  const send = (...message: ClientMessage): void => line!.send(message);

  // Once for a frame, and every list before any listener, so that a row which moves is in one of them at a time.
  function publish(): void {
    const all = [...changed];
    changed.clear();
    for (const replica of all) replica.publish();
    for (const replica of all) for (const listener of [...replica.listeners]) listener();
  }

  function touch(replica: Replica): void {
    if (!changed.size) void Promise.resolve().then(publish);
    changed.add(replica);
  }

  function askSync(replica: Replica): void {
    if (replica.id && replica.asked > replica.answered) send(replica.id, 'sync', replica.asked);
    // A list that has failed rejects at once.
    touch(replica);
  }

  const refuse = (replica: Replica): void =>
    replica.fail('UNKNOWN_LIST', `The server has no live lists, so no '${replica.name}'`);

  function openAll(): void {
    for (const replica of replicas.values()) {
      if (replica.id) continue;
      if (line?.isSupported) {
        byId.set((replica.id = ++lastId), replica);
        send(replica.id, 'open', replica.name, replica.params, replica.cursor);
        askSync(replica);
      } else if (line) {
        refuse(replica);
      } else if (client.state === 'closed') {
        replica.fail('CLOSED', `The list '${replica.name}' needs '${client.name}', which is closed or not attached`);
      }
      touch(replica);
    }
  }

  function closeUnused(): void {
    for (const [key, replica] of replicas) {
      if (replica.listeners.size) continue;
      if (byId.delete(replica.id)) send(replica.id, 'close');
      replicas.delete(key);
      released.add(replica);
      replica.disconnect();
      touch(replica);
    }
  }

  function disconnectAll(): void {
    clearTimeout(retry);
    byId.clear();
    for (const replica of replicas.values()) {
      replica.disconnect();
      touch(replica);
    }
  }

  client[REGISTER_EXTENSION](LIVE, {
    change(next) {
      line = next;
      released = new WeakSet();
      disconnectAll();
      openAll();
    },
    receive(body) {
      if (!body) {
        disconnectAll();
        replicas.forEach(refuse);
        retry = setTimeout(openAll, RETRY);
        return;
      }
      const replica = byId.get((body as ServerMessage)[0]);
      if (!replica) return;
      replica.receive(body as ServerMessage, (json) => line!.decode(json));
      touch(replica);
    },
  });

  return {
    replicas,
    askSync,
    isRecent: (replica) => released.has(replica),
    review({ id, listeners }) {
      // Later, so that a component which unmounts and mounts again keeps its list.
      if (!listeners.size) setTimeout(closeUnused);
      // Closing comes first, so that a page which swaps its lists stays within the server's limit.
      else if (!id) void Promise.resolve().then(closeUnused).then(openAll);
    },
  };
}

export const listManagerOf = (client: SocketClient & ExtensibleClient): ListManager =>
  ((client[REGISTER_EXTENSION] as { [LIVE_LIST_MANAGER]?: ListManager })[LIVE_LIST_MANAGER] ??= createSession(client));
