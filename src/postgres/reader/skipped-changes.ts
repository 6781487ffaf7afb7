/** Finds out whether a consumer's previous process skipped changes that this one wants, as in a rolling deploy. */
import { matcher } from '../../index.js';
import { EVENTS } from '../sql/names.js';
import type { ConsumerCoverage } from './consumer.js';
import type { OutboxPosition } from './outbox-page.js';
import type { Outbox } from './outbox.js';

/** Resolves with the sources that have such a change before `position`, or may have had one. */
export async function findSkippedSources(
  outbox: Outbox,
  events: readonly string[],
  previous: ConsumerCoverage,
  position: OutboxPosition,
): Promise<string[]> {
  const hasNewPattern = !!previous.events && events.some((pattern) => !previous.events!.includes(pattern));
  const added = outbox.sources.filter(
    (source) => previous.sources?.includes(source) === false || (source === EVENTS && hasNewPattern),
  );
  if (!added.length) return [];
  const [isWanted, wasWanted] = [matcher(events), matcher(previous.events ?? [])];
  const passed = await outbox.changesBefore(added, position);
  const skipped = passed.filter(([, event]) => event === null || (isWanted(event) && !wasWanted(event)));
  return added.filter((source) => skipped.some(([skippedSource]) => skippedSource === source));
}
