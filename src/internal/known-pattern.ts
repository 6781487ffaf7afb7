import type { HeardBy } from '../index.js';

/** The pattern if it matches an event of the map, else the names that would. `HeardBy` is `any` for no match. */
export type KnownPattern<Events, Pattern> = 0 extends 1 & Events
  ? Pattern
  : Pattern extends `rail.${string}`
    ? Pattern
    : 0 extends 1 & HeardBy<Record<keyof Events, true>, Pattern>
      ? keyof Events & string
      : Pattern;
