/** Takes the clients' messages about lists, for all the `liveLists` modules of one socket server. */
import { RailError } from '../../../index.js';
import type { ExtensibleServer, ServerExtension, ServerExtensionPort } from '../../../internal/socket-extension.js';
import type { Peer } from '../../../socket/server/types.js';
import { isParam, LIVE, type ClientMessage, type Params } from '../../protocol.js';
import { isPlainObject } from '../views/filter.js';
import type { ServedList } from '../served-list.js';
import { UpdateSender } from './update-sender.js';
import { ListSubscription } from './subscription.js';
import { LIVE_SUBSCRIPTION_MANAGER } from '../../../internal/symbols.js';
import { REGISTER_EXTENSION } from '../../../internal/symbols.js';

/** Of a list's name and params together, as JSON. */
const MAX_REQUEST = 4096;

/** How many lists past its limit a client may hold, each of them failed, before it counts as broken. */
const MAX_WAITING = 10_000;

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
  /** `null` for a list that is defined but not served: its clients wait. */
  private readonly lists = new Map<string, ServedList | null>();
  private readonly subscriptions = new Set<ListSubscription>();
  private maxLists = 0;

  static of(
    server: ExtensibleServer<Peer> & { [LIVE_SUBSCRIPTION_MANAGER]?: SubscriptionManager },
  ): SubscriptionManager {
    if (server[LIVE_SUBSCRIPTION_MANAGER]) return server[LIVE_SUBSCRIPTION_MANAGER];
    const manager = new SubscriptionManager();
    server[REGISTER_EXTENSION](LIVE, (port) => manager.serve(port));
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
    for (const subscription of this.subscriptions) if (subscription.name === name) subscription.reopen();
  }

  private serve(port: ServerExtensionPort<Peer>): ServerExtension {
    const all = new Map<number, ListSubscription>();
    /** Those past the limit, which open as others close. */
    const waiting = new Set<ListSubscription>();

    const admit = (subscription: ListSubscription): void => {
      this.subscriptions.add(subscription);
      void subscription.open();
    };

    const open = ([id, , name, given, cursor]: Extract<ClientMessage, { 1: 'open' }>): void => {
      if (all.has(id) || all.size >= this.maxLists + MAX_WAITING)
        return port.refuse('too many live lists, or one opened twice');
      const isSmall = name.length + JSON.stringify(given).length <= MAX_REQUEST;
      // Without a prototype, a param that is missing is undefined whatever its name.
      const params: Params = Object.freeze(Object.assign(Object.create(null), isSmall ? given : {}));
      const sender = new UpdateSender(port, id, cursor && [cursor[0].slice(0, 64), cursor[1]]);
      const subscription = new ListSubscription(
        port,
        sender,
        (key) => this.lists.get(key),
        isSmall ? name : '',
        params,
      );
      all.set(id, subscription);
      if (!isSmall) {
        subscription.fail({ code: 'TOO_LARGE', message: `A list's params may take ${MAX_REQUEST} characters` });
      } else if (all.size - waiting.size > this.maxLists) {
        waiting.add(subscription);
        subscription.fail({ code: 'TOO_MANY_LISTS', message: `A client may have ${this.maxLists} lists open` });
      } else {
        admit(subscription);
      }
    };

    const close = (id: number, mayReturn: boolean): void => {
      const subscription = all.get(id);
      if (!subscription) return;
      all.delete(id);
      this.subscriptions.delete(subscription);
      subscription.close(mayReturn);
      if (waiting.delete(subscription) || mayReturn || all.size - waiting.size >= this.maxLists) return;
      const [next] = waiting;
      if (next && waiting.delete(next)) admit(next);
    };

    return {
      receive(body) {
        if (!isMessage(body)) port.refuse('bad message about a live list');
        else if (body[1] === 'open') open(body);
        else if (body[1] === 'sync') all.get(body[0])?.sync(body[2]);
        else close(body[0], false);
      },
      drain: () => all.forEach((subscription) => subscription.flush()),
      renew: () => all.forEach((subscription) => this.subscriptions.has(subscription) && void subscription.open()),
      close: () => all.forEach((_, id) => close(id, true)),
    };
  }
}
