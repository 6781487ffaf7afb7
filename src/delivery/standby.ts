/** What a server's clients miss while another process holds the consumer, and so hears the source in its place. */
import { RailError } from '../index.js';
import { eventFilter } from './event-filter.js';
import type { SourceOptions } from './source.js';
import type { DeliveryRegistry } from './registry.js';
import type { DeliverySink } from './sink.js';
import { overlaps } from './pattern-overlap.js';

export const relaysOf = ({ sources: intakes }: DeliveryRegistry): SourceOptions<unknown>[] =>
  [...intakes.values()].map(({ source }) => source).filter(({ relay }) => relay);

const relayedOn = (junction: DeliveryRegistry): string[] => relaysOf(junction).flatMap(({ patterns }) => patterns);

/** What this server reads for itself, by a feed with no consumer. */
const readOn = ({ sources: intakes }: DeliveryRegistry): string[] =>
  [...intakes.values()].flatMap(({ source }) => (source.relay || source.consumer ? [] : source.patterns));

/** No other process writes to these. */
const ownOutlets = ({ sinks: outlets }: DeliveryRegistry): DeliverySink<any>[] =>
  [...outlets].filter(({ isShared }) => !isShared);

/** The outlets to which nothing brings the events of one of the source's patterns. */
function strandedBy({ patterns }: SourceOptions<any>, junction: DeliveryRegistry): DeliverySink<any>[] {
  const brought = [...relayedOn(junction), ...readOn(junction)];
  const absent = patterns.filter((pattern) => !overlaps([pattern], brought));
  return ownOutlets(junction).filter((outlet) => overlaps(absent, outlet.patterns));
}

/** Tests whether the outlet carries an event that would not come to it from a server like this one. */
export function missedBy(outlet: DeliverySink<any>, junction: DeliveryRegistry): (name: string) => boolean {
  const sends = eventFilter([...junction.sinks].flatMap((each) => (each.isRelay ? each.patterns : [])));
  const [receives, reads] = [eventFilter(relayedOn(junction)), eventFilter(readOn(junction))];
  const carries = eventFilter([...outlet.patterns]);
  return (name) => carries(name) && !reads(name) && !(sends(name) && receives(name));
}

/** The outlets that may miss some of the source's events. */
export const exposedTo = (source: SourceOptions<any>, junction: DeliveryRegistry): DeliverySink<any>[] => [
  ...new Set([
    ...strandedBy(source, junction),
    ...ownOutlets(junction).filter((outlet) => unbridged(source, outlet, junction)),
  ]),
];

/** An event of the source that the outlet would miss. */
function unbridged(
  { patterns, names = patterns }: SourceOptions<any>,
  outlet: DeliverySink<any>,
  junction: DeliveryRegistry,
) {
  const [brings, misses] = [eventFilter(names), missedBy(outlet, junction)];
  // A pattern's own text is a name that only as wide a pattern matches.
  return [...names, ...outlet.patterns].find((name) => brings(name) && misses(name));
}

/** What is wrong with this server's set-up, if anything. */
export function standbyFault(source: SourceOptions<any>, junction: DeliveryRegistry): RailError | undefined {
  const fault = ({ name }: DeliverySink<any>, outcome: string): RailError =>
    new RailError(
      'INVALID_OPTION',
      `Another process holds the consumer '${source.consumer!.name}', so the clients of '${name}' ${outcome}`,
    );
  const [stranded] = strandedBy(source, junction);
  if (stranded) {
    return fault(
      stranded,
      "get gaps in place of its events. Leave out 'consumer', or join the servers with redisLog or redisBridge",
    );
  }
  for (const outlet of ownOutlets(junction)) {
    const missed = unbridged(source, outlet, junction);
    if (missed)
      return fault(
        outlet,
        `get a gap in place of '${missed}'. Name it in the bridge's 'send' and 'receive', or use redisLog`,
      );
  }
}
