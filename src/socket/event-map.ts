/** Types that check a socket's patterns against an event map. */
import type { Patterns } from '../delivery/event-filter.js';

type Wildcard = '*' | `{${string}}`;

/** The patterns that match a name, except `**` on its own. */
type Matching<Name extends string> = Name extends `${infer Head}.${infer Rest}`
  ? `${Matching<Head>}.${Matching<Rest> | '**'}`
  : Name extends `${infer Head}:${infer Rest}`
    ? `${Head | Wildcard}:${Matching<Rest> | '**'}`
    : Name | Wildcard;

/** What follows a leading `**` is not checked. */
type Pattern<Events> = Matching<keyof Events & string> | `${keyof Events & string}.**` | '*' | `**${string}`;

/** Without an event map, any pattern is allowed. With one, each pattern must match one of its events. */
export type PatternsIn<Events> = unknown extends Events ? Patterns : Pattern<Events> | readonly Pattern<Events>[];
