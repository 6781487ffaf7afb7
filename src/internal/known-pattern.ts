import type { HeardBy } from '../index.js';

/**
 * Makes a pattern that matches no event of the map a type error, by resolving to the valid names instead.
 *
 * `0 extends 1 & T` tests whether `T` is `any`, which is what `HeardBy` gives when nothing matches.
 */
export type KnownPattern<Events, Pattern> = 0 extends 1 & Events
  ? Pattern
  : Pattern extends `rail.${string}`
    ? Pattern
    : 0 extends 1 & HeardBy<Record<keyof Events, true>, Pattern>
      ? keyof Events & string
      : Pattern;
