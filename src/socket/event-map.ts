/** Checks the lists of a socket against an event map. */
import type { Patterns } from '../delivery/event-filter.js';

type Wildcard = '*' | `{${string}}`;

/** The patterns that match a name, but for `**` alone. */
type Matching<Name extends string> = Name extends `${infer Head}.${infer Rest}`
  ? `${Matching<Head>}.${Matching<Rest> | '**'}`
  : Name extends `${infer Head}:${infer Rest}`
    ? `${Head | Wildcard}:${Matching<Rest> | '**'}`
    : Name | Wildcard;

/** What follows a leading `**` is not checked. */
type Pattern<Events> = Matching<keyof Events & string> | `${keyof Events & string}.**` | '*' | `**${string}`;

/** Any patterns without an event map. With one, each must match an event of it. */
export type PatternsIn<Events> = unknown extends Events ? Patterns : Pattern<Events> | readonly Pattern<Events>[];
