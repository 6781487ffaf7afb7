export { Rail, Rail as default } from './core/rail.js';
export { RailError } from './core/errors.js';
export { matcher } from './core/routing/patterns.js';
export type { DataOf, HeardBy, RailEvents, ReplyOf } from './core/event-map.js';
export type {
  Activity,
  AsyncEventResult,
  EventContext,
  EventHandler,
  EventHistoryEntry,
  EventListenersMap,
  EventsOptions,
  HandleOptions,
  ListenOptions,
  Logger,
  Message,
  Meta,
  Middleware,
  Observer,
  RailModule,
  RailOptions,
  RailStats,
  RequestOptions,
  ScopeOptions,
  TaggedOptions,
  UnsubscribeFunction,
  WaitOptions,
} from './core/types.js';
