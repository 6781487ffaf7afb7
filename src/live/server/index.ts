import { RailError, type Rail } from '../../index.js';
import type { ExtensibleServer } from '../../internal/socket-extension.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';
import type { Peer, SocketServer } from '../../socket/server/types.js';
import { checkKeys, checkOption } from '../../util/option-checks.js';
import { definitionOf, type GivenDefinition } from './definition.js';
import type { DefinitionsOf, InferredLiveLists, WithKnownKeys } from './inference.js';
import { limitsOf } from './limits.js';
import { listFactories } from './lists/list-factory.js';
import type { ServedList } from './lists/served-list.js';
import { ListResources } from './loading/list-resources.js';
import { SubscriptionManager } from './subscriptions/subscription-manager.js';
import type { LiveListDefinition, LiveLists, LiveListsOptions } from './types.js';
import { isPlainObject } from './views/filter.js';

export type { InferredLiveLists } from './inference.js';
export type {
  LiveFilter,
  LiveLimits,
  LiveListDefinition,
  LiveLists,
  LiveListsOptions,
  LiveQueryDefinition,
  LiveWatch,
} from './types.js';

/** The module's state while it is attached to a bus. */
interface Attachment {
  rail: Rail;
  resources: ListResources;
  lists: ServedList[];
  isServing: boolean;
}

/**
 * Returns a module that serves live lists to the clients of `server`, and keeps their rows equal to the database.
 * `rail.ready()` rejects if a list does not fit its table.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { liveLists } from 'rail-bus/live/server';
 * import { postgresRecords } from 'rail-bus/postgres';
 * import { socketServer } from 'rail-bus/socket/server';
 *
 * declare const pool: Parameters<typeof postgresRecords>[0];
 * declare function verify(token: string): Promise<{ shop: string }>;
 *
 * const feed = postgresRecords(pool, { tables: ['orders'] });
 * const server = socketServer({ port: 8080, authenticate: verify });
 * const lists = liveLists(server, {
 *   orders: { from: feed, where: ({ user }) => ({ shop: user.shop }) },
 * });
 * await new Rail().attach(feed).attach(server).attach(lists).ready();
 * ```
 */
export function liveLists<User = any, Schemas = Record<string, unknown>, Given extends WithKnownKeys<Given> = object>(
  server: SocketServer<User>,
  definitions: DefinitionsOf<User, Schemas, Given>,
  options?: LiveListsOptions,
): InferredLiveLists<Given>;
export function liveLists<User = any>(
  server: SocketServer<User>,
  definitions: Readonly<Record<string, LiveListDefinition<User>>>,
  options?: LiveListsOptions,
): LiveLists;
export function liveLists<User = any>(
  server: SocketServer<User>,
  definitions: Readonly<Record<string, GivenDefinition>>,
  options: LiveListsOptions = {},
): LiveLists {
  const extensible = server as unknown as ExtensibleServer<Peer>;
  checkOption(extensible?.[REGISTER_EXTENSION], 'server', 'a socketServer()');
  checkOption(isPlainObject(definitions), 'lists', 'an object with a definition for each name');
  checkKeys(options, ['limits', 'name']);
  const { name = 'live' } = options;
  const limits = limitsOf(options.limits);
  let attached: Attachment | undefined;

  const checked = Object.entries(definitions).map(([list, given]) => definitionOf(list, given, limits));
  const factories = listFactories(checked, () => attached!.rail);
  // Registered now, so that a client which connects before the source is ready waits instead of being refused.
  const manager = SubscriptionManager.of(extensible);
  manager.expect(Object.keys(definitions), limits.lists);

  function stop(): void {
    const { lists = [], isServing } = attached ?? {};
    attached = undefined;
    for (const list of lists) {
      list.close();
      if (isServing) manager.set(list.definition.name, null);
    }
  }

  return {
    name,
    requires: [...new Set(checked.map(({ from }) => from.name))],
    get stats() {
      const { lists = [], resources } = attached ?? {};
      const views = lists.reduce((sum, list) => sum + [...list.views()].length, 0);
      return { lists: views, bytes: resources?.memory.bytes ?? 0, loads: resources?.loadCount ?? 0 };
    },

    async connect(rail) {
      if (attached) throw new RailError('DUPLICATE_MODULE', `'${name}' is attached to another bus`);
      const resources = new ListResources(limits, () => Math.min(...factories.map(({ changes }) => changes.maxReads)));
      const attachment: Attachment = (attached = { rail, resources, lists: [], isServing: false });
      try {
        for (const { definition, create } of factories) {
          const report = (cause: unknown) => attachment.isServing && rail.reportError(name, definition.name, cause);
          attachment.lists.push(create({ resources, report, reopen: () => manager.reopen(definition.name) }));
        }
        await Promise.all(attachment.lists.map((list) => list.check()));
        if (attached !== attachment) return;
        for (const { definition } of attachment.lists) manager.checkFree(definition.name);
      } catch (cause) {
        // The bus does not call `disconnect` after a failed `connect`.
        if (attached === attachment) stop();
        throw cause;
      }
      attachment.isServing = true;
      rail.on('rail.module.detached', ({ moduleName }) => {
        for (const list of attachment.lists) if (list.definition.from.name === moduleName) list.reset();
      });
      for (const list of attachment.lists) manager.set(list.definition.name, list);
    },
    disconnect: stop,
  };
}
