import { RailError, type Rail } from '../../index.js';
import type { RecordMetadata } from '../../internal/record-metadata.js';
import type { HasChangeStream } from '../../internal/change-stream.js';
import { checkKeys, checkOption, numbersOf } from '../../util/option-checks.js';
import type { ExtensibleServer } from '../../internal/socket-extension.js';
import type { Peer, SocketServer } from '../../socket/server/types.js';
import { LoadScheduler } from './sources/load-scheduler.js';
import { definitionOf, type ListDefinition } from './definition.js';
import { SubscriptionManager } from './subscriptions/subscription-manager.js';
import { feedSource } from './sources/feed/feed-source.js';
import { isPlainObject } from './views/filter.js';
import type { DefinitionsOf, InferredLiveLists, WithKnownKeys } from './inference.js';
import { ServedList } from './served-list.js';
import { ormSource } from './sources/orm/orm-source.js';
import type { ListSource } from './sources/source.js';
import type { LiveLimits, LiveListDefinition, LiveLists, LiveListsOptions } from './types.js';
import { CHANGE_STREAM } from '../../internal/symbols.js';
import { RECORD_METADATA } from '../../internal/symbols.js';
import { REGISTER_EXTENSION } from '../../internal/symbols.js';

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

const LIMITS: LiveLimits = {
  rows: 10_000,
  listBytes: 2 ** 24,
  totalBytes: 2 ** 29,
  lists: 100,
  loads: 4,
  loadTime: 30_000,
  idleLists: 10_000,
  idleTime: 30_000,
};

function sourceOf(definition: ListDefinition, rail: () => Rail): ListSource {
  const from = definition.from as Partial<HasChangeStream & { [RECORD_METADATA]: RecordMetadata }> | undefined;
  const stream = from?.[CHANGE_STREAM];
  if (stream) return feedSource(stream, definition);
  const metadata = from?.[RECORD_METADATA];
  checkOption(metadata, `${definition.name}.from`, 'postgresRecords() or an ORM adapter');
  return ormSource(metadata, definition, rail);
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
  definitions: Readonly<Record<string, LiveListDefinition<User>>>,
  options: LiveListsOptions = {},
): LiveLists {
  const extensible = server as unknown as ExtensibleServer<Peer>;
  checkOption(extensible?.[REGISTER_EXTENSION], 'server', 'a socketServer()');
  checkOption(isPlainObject(definitions), 'lists', 'an object with a definition for each name');
  checkKeys(options, ['limits', 'name']);
  const { name = 'live' } = options;
  const limits = numbersOf(LIMITS, options.limits, 'limits');
  let attached: { rail: Rail; budget: LoadScheduler; lists: ServedList[]; isServing: boolean } | undefined;

  const defined = Object.entries(definitions).map(([list, given]) => {
    const definition = definitionOf(list, given, limits);
    return { definition, source: sourceOf(definition, () => attached!.rail) };
  });
  // From here on, so that a client which connects before the source is ready waits, and is not turned away.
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
    requires: [...new Set(defined.map(({ definition }) => definition.from.name))],
    get stats() {
      const { bytes = 0, loads = 0 } = attached?.budget ?? {};
      return { lists: attached?.lists.reduce((sum, { size }) => sum + size, 0) ?? 0, bytes, loads };
    },

    async connect(rail) {
      if (attached) throw new RailError('DUPLICATE_MODULE', `'${name}' is attached to another bus`);
      const own = (attached = {
        rail,
        budget: new LoadScheduler(limits),
        lists: [] as ServedList[],
        isServing: false as boolean,
      });
      try {
        for (const { definition, source } of defined) {
          const report = (cause: unknown) => own.isServing && rail.reportError(name, definition.name, cause);
          own.lists.push(new ServedList(definition, source, own.budget, report, () => manager.reopen(definition.name)));
        }
        await Promise.all(own.lists.map((list) => list.plan()));
        if (attached !== own) return;
        for (const { definition } of own.lists) manager.checkFree(definition.name);
      } catch (cause) {
        // The bus calls no `disconnect` after a failed `connect`.
        if (attached === own) stop();
        throw cause;
      }
      own.isServing = true;
      rail.on('rail.module.detached', ({ moduleName }) => {
        for (const list of own.lists) if (list.definition.from.name === moduleName) list.reset();
      });
      for (const list of own.lists) manager.set(list.definition.name, list);
    },
    disconnect: stop,
  };
}
