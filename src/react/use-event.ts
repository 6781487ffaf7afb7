import { useEffect, useInsertionEffect, useRef } from 'react';
import type { EventHandler, HeardBy, Rail } from '../index.js';
import type { KnownPattern } from '../internal/known-pattern.js';

/**
 * Listens to a bus while the component is mounted. It calls the latest `listener`, so that may be written inline.
 *
 * @example
 * ```ts
 * import type { Rail } from 'rail-bus';
 * import { useEvent } from 'rail-bus/react';
 *
 * export function OrderLogger({ rail }: { rail: Rail }) {
 *   useEvent(rail, 'order.*', (order, { event }) => console.log(event, order));
 *   return null;
 * }
 * ```
 */
export function useEvent<Events extends object, Pattern extends string>(
  rail: Rail<Events> | null | undefined,
  pattern: KnownPattern<Events, Pattern>,
  listener: EventHandler<HeardBy<Events, Pattern>>,
): void {
  const latest = useRef(listener);
  useInsertionEffect(() => void (latest.current = listener));
  useEffect(
    () => (rail as Rail | null)?.on(pattern as string, (data, meta) => latest.current(data, meta)),
    [rail, pattern],
  );
}
