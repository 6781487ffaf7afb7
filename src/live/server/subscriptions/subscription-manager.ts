/** Handles the clients' messages about lists, for all the `liveLists` modules of one socket server. */
import { RailError } from '../../../index.js';
import type { ExtensibleServer, ServerExtension, ServerExtensionPort } from '../../../internal/socket-extension.js';
import { LIVE_SUBSCRIPTION_MANAGER, REGISTER_EXTENSION } from '../../../internal/symbols.js';
import { heapShare } from '../../../net/server/budget.js';
import type { Peer } from '../../../socket/server/types.js';
import { isParam, LIVE, type ClientMessage, type Params } from '../../protocol.js';
import type { ServedList } from '../lists/served-list.js';
import { MemoryAccount, ListMemory } from '../loading/list-memory.js';
import { isPlainObject } from '../views/filter.js';
import { ConnectionSender } from './connection-sender.js';
import { ListSubscription, type ListConnection } from './subscription.js';
import { sendMessage, UpdateSender } from './update-sender.js';

/** The most characters in a list's name and params together, as JSON. */
const MAX_REQUEST = 4096;

/** How many failed lists a client may hold past its limit before its connection is closed. */
const MAX_WAITING = 10_000;

/** Roughly the memory of a subscription and its view, without rows. Each character of its params adds to that. */
const SUBSCRIPTION_BYTES = 3000;
const BYTES_PER_CHARACTER = 4;

/** All subscriptions together may take an eighth of the heap, and those of one user a quarter of that. */
const HEAP_DIVISOR = 8;
const USER_DIVISOR = 4;

function isMessage(body: unknown): body is ClientMessage {
  if (!Array.isArray(body) || !Number.isSafeInteger(body[0])) return false;
  const [, type, first, params, cursor] = body;
  if (type !== 'open') return type === 'close' || (type === 'sync' && Number.isSafeInteger(first));
  return (
    typeof first === 'string' &&
    isPlainObject(params) &&
    Object.values(params).every(isParam) &&
    (cursor === null || (Array.isArray(cursor) && typeof cursor[0] === 'string' && Number.isSafeInteger(cursor[1])))
  );
}

export class SubscriptionManager {
  /** A list that is defined but not served yet is `null`, and its clients wait. */
  readonly lists = new Map<string, ServedList | null>();
  /** The subscriptions that are within their connection's limit. */
  readonly admitted = new Set<ListSubscription>();
  readonly memory = new ListMemory({
    totalBytes: heapShare(HEAP_DIVISOR),
    userBytes: heapShare(HEAP_DIVISOR) / USER_DIVISOR,
  });
  maxLists = 0;

  static of(
    server: ExtensibleServer<Peer> & { [LIVE_SUBSCRIPTION_MANAGER]?: SubscriptionManager },
  ): SubscriptionManager {
    if (server[LIVE_SUBSCRIPTION_MANAGER]) return server[LIVE_SUBSCRIPTION_MANAGER];
    const manager = new SubscriptionManager();
    server[REGISTER_EXTENSION](LIVE, (port) => new ConnectionLists(manager, port));
    return (server[LIVE_SUBSCRIPTION_MANAGER] = manager);
  }

  expect(names: string[], maxLists: number): void {
    for (const name of names) if (!this.lists.has(name)) this.lists.set(name, null);
    this.maxLists = Math.max(this.maxLists, maxLists);
  }

  checkFree(name: string): void {
    if (this.lists.get(name)) throw new RailError('INVALID_OPTION', `This server has a list '${name}' already`);
  }

  set(name: string, list: ServedList | null): void {
    this.lists.set(name, list);
    this.reopen(name);
  }

  reopen(name: string): void {
    for (const subscription of this.admitted) if (subscription.name === name) subscription.reopen();
  }
}

/** The lists of one connection. */
class ConnectionLists implements ServerExtension, ListConnection {
  readonly user: string;
  readonly sender: ConnectionSender;
  private readonly all = new Map<number, { subscription: ListSubscription; bytes: number }>();
  /** Subscriptions past the connection's limit, which open as others close. */
  private readonly waiting = new Set<ListSubscription>();
  /** The ids of lists that there was no memory for, until the client has been told. */
  private readonly rejected = new Set<number>();
  private readonly account: MemoryAccount;

  constructor(
    private readonly manager: SubscriptionManager,
    readonly port: ServerExtensionPort<Peer>,
  ) {
    this.sender = new ConnectionSender(port);
    this.user = port.userKey;
    this.account = new MemoryAccount(manager.memory, this.user);
  }

  findList(name: string): ServedList | null | undefined {
    return this.manager.lists.get(name);
  }

  receive(body: unknown): void {
    if (!isMessage(body)) this.port.refuse('bad message about a live list');
    else if (body[1] === 'open') this.open(body);
    else if (body[1] === 'sync') this.all.get(body[0])?.subscription.sync(body[2]);
    else this.closeList(body[0], false);
  }

  drain(): void {
    for (const id of this.rejected) {
      if (this.port.isFull) break;
      this.rejected.delete(id);
      sendMessage(this.port, id, 'fail', 'TOO_MANY_LISTS', 'This user, or the server, has too many lists open');
    }
    this.sender.flush();
  }

  renew(): void {
    for (const { subscription } of this.all.values()) {
      if (this.manager.admitted.has(subscription)) void subscription.open();
    }
  }

  close(): void {
    for (const id of this.all.keys()) this.closeList(id, true);
  }

  private open([id, , name, given, cursor]: Extract<ClientMessage, { 1: 'open' }>): void {
    const { all, port, waiting } = this;
    const { maxLists } = this.manager;
    if (all.has(id) || all.size + this.rejected.size >= maxLists + MAX_WAITING) {
      return port.refuse('too many live lists, or one opened twice');
    }
    const length = name.length + JSON.stringify(given).length;
    const isSmall = length <= MAX_REQUEST;
    const bytes = SUBSCRIPTION_BYTES + (isSmall ? length * BYTES_PER_CHARACTER : 0);
    if (this.account.resize(this.account.bytes + bytes)) {
      this.rejected.add(id);
      return this.drain();
    }

    // Without a prototype, a missing param is undefined whatever its name.
    const params: Params = Object.freeze(Object.assign(Object.create(null), isSmall ? given : {}));
    const sender = new UpdateSender(port, id, cursor && cursor[0].length <= 64 ? [cursor[0], cursor[1]] : null);
    const subscription = new ListSubscription(this, sender, isSmall ? name : '', params);
    all.set(id, { subscription, bytes });
    if (!isSmall) {
      subscription.fail({ code: 'TOO_LARGE', message: `A list's params may take ${MAX_REQUEST} characters` });
    } else if (all.size - waiting.size > maxLists) {
      waiting.add(subscription);
      subscription.fail({ code: 'TOO_MANY_LISTS', message: `A client may have ${maxLists} lists open` });
    } else {
      this.admit(subscription);
    }
  }

  private admit(subscription: ListSubscription): void {
    this.manager.admitted.add(subscription);
    void subscription.open();
  }

  private closeList(id: number, mayReturn: boolean): void {
    const { all, waiting, manager } = this;
    const entry = all.get(id);
    if (!entry) return;
    const { subscription, bytes } = entry;
    all.delete(id);
    this.account.resize(this.account.bytes - bytes);
    manager.admitted.delete(subscription);
    subscription.close(mayReturn);
    if (waiting.delete(subscription) || mayReturn || all.size - waiting.size >= manager.maxLists) return;
    const [next] = waiting;
    if (next && waiting.delete(next)) this.admit(next);
  }
}
