/**
 * Works out which events a standby server's clients miss.
 *
 * When several processes share a feed's `consumer`, only the one that holds it emits the events. The others are
 * standbys. Their clients still get the events if a shared log, a bridge or a second feed carries them there. Otherwise
 * the clients need a gap, and the developer needs an error that explains how to fix the configuration.
 */
import { RailError } from '../index.js';
import { eventFilter } from './event-filter.js';
import type { SourceOptions } from './source.js';
import type { DeliveryRegistry } from './registry.js';
import type { DeliverySink } from './sink.js';
import { overlaps } from './pattern-overlap.js';

export const relaysOf = ({ sources }: DeliveryRegistry): SourceOptions<unknown>[] =>
  [...sources.values()].map(({ options }) => options).filter(({ relay }) => relay);

/** The patterns of the events that relays bring to this bus. */
const relayedPatterns = (registry: DeliveryRegistry): string[] =>
  relaysOf(registry).flatMap(({ patterns }) => patterns);

/** The patterns of the events that this server reads itself, through a feed without a consumer. */
const directlyReadPatterns = ({ sources }: DeliveryRegistry): string[] =>
  [...sources.values()].flatMap(({ options }) => (options.relay || options.consumer ? [] : options.patterns));

/** The sinks that no other process writes to. */
const unsharedSinks = ({ sinks }: DeliveryRegistry): DeliverySink<any>[] =>
  [...sinks].filter(({ isShared }) => !isShared);

/** The sinks that need one of the source's patterns, where no other source on this bus provides any of it. */
function sinksWithoutSource({ patterns }: SourceOptions<any>, registry: DeliveryRegistry): DeliverySink<any>[] {
  const provided = [...relayedPatterns(registry), ...directlyReadPatterns(registry)];
  const absent = patterns.filter((pattern) => !overlaps([pattern], provided));
  return unsharedSinks(registry).filter((sink) => overlaps(absent, sink.patterns));
}

/**
 * Returns a predicate for the event names that the sink carries but would not get from the active server. It assumes
 * that the active server is configured like this one.
 */
export function missedBy(sink: DeliverySink<any>, registry: DeliveryRegistry): (name: string) => boolean {
  const sends = eventFilter([...registry.sinks].flatMap((each) => (each.isRelay ? each.patterns : [])));
  const [receives, reads] = [eventFilter(relayedPatterns(registry)), eventFilter(directlyReadPatterns(registry))];
  const carries = eventFilter([...sink.patterns]);
  return (name) => carries(name) && !reads(name) && !(sends(name) && receives(name));
}

/** The sinks that may miss some of the source's events. */
export const sinksAtRisk = (source: SourceOptions<any>, registry: DeliveryRegistry): DeliverySink<any>[] => [
  ...new Set([
    ...sinksWithoutSource(source, registry),
    ...unsharedSinks(registry).filter((sink) => findMissedEvent(source, sink, registry)),
  ]),
];

/** Returns the name of one event of the source that the sink would miss, if there is any. */
function findMissedEvent(
  { patterns, names = patterns }: SourceOptions<any>,
  sink: DeliverySink<any>,
  registry: DeliveryRegistry,
) {
  const [provides, misses] = [eventFilter(names), missedBy(sink, registry)];
  // A pattern can be tested as if it were a name, because only a pattern that is at least as wide matches its text.
  return [...names, ...sink.patterns].find((name) => provides(name) && misses(name));
}

/** Returns an error that describes what this standby's clients miss, or `undefined` if they miss nothing. */
export function standbyError(source: SourceOptions<any>, registry: DeliveryRegistry): RailError | undefined {
  const errorFor = ({ name }: DeliverySink<any>, outcome: string): RailError =>
    new RailError(
      'INVALID_OPTION',
      `Another process holds the consumer '${source.consumer!.name}', so the clients of '${name}' ${outcome}`,
    );
  const [withoutSource] = sinksWithoutSource(source, registry);
  if (withoutSource) {
    return errorFor(
      withoutSource,
      "get gaps in place of its events. Leave out 'consumer', or join the servers with redisLog or redisBridge",
    );
  }
  for (const sink of unsharedSinks(registry)) {
    const missed = findMissedEvent(source, sink, registry);
    if (missed)
      return errorFor(
        sink,
        `get a gap in place of '${missed}'. Name it in the bridge's 'send' and 'receive', or use redisLog`,
      );
  }
}
