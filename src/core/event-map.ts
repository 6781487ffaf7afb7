/** Types that read an event map: `{ 'user.created': User; 'user.find': (data: Query) => User }`. */

/** The bus's own events. Adapters add theirs by augmenting this interface. */
export interface RailEvents {
  'rail.error': { module: string; event: string; error: string; cause: unknown; timestamp: number };
  'rail.module.attached': { moduleName: string };
  'rail.module.detached': { moduleName: string };
}

/** Resolves to `T` on a bus without an event map, and otherwise to `never`, which turns the untyped overloads off. */
export type Untyped<Events, T = string> = unknown extends Events ? T : never;

export type NameIn<Events> = keyof Events & string;

/** The data of a map entry. A request is written as a function from its data to its reply. */
export type DataOf<Entry> = 0 extends 1 & Entry ? any : Entry extends (data: infer Data) => unknown ? Data : Entry;

/** The reply of a map entry. */
export type ReplyOf<Entry> = Entry extends (data: never) => infer Reply ? Awaited<Reply> : unknown;

/** The data argument is optional if its type accepts `undefined` or the default value `{}`. */
export type DataAnd<Entry, Last> =
  Record<never, never> extends DataOf<Entry>
    ? [data?: DataOf<Entry>, last?: Last]
    : undefined extends DataOf<Entry>
      ? [data?: DataOf<Entry>, last?: Last]
      : [data: DataOf<Entry>, last?: Last];

type Split<Text> = Text extends `${infer Head}:${infer Rest}`
  ? [...Split<Head>, ...Split<Rest>]
  : Text extends `${infer Head}.${infer Rest}`
    ? [Head, ...Split<Rest>]
    : [Text];

type Wildcard = '*' | '**' | `{${string}}`;

type Fits<Pattern, Name> = Pattern extends [infer Part, ...infer Parts]
  ? Part extends '**'
    ? Fits<Parts, Name> | (Name extends [unknown, ...infer Rest] ? Fits<Pattern, Rest> : never)
    : Name extends [infer Segment, ...infer Rest]
      ? Part extends Wildcard | Segment
        ? Fits<Parts, Rest>
        : never
      : never
  : Name extends []
    ? true
    : never;

type Matches<Pattern, Name> = Name extends Pattern
  ? Name
  : Pattern extends '*'
    ? Name
    : Pattern extends `${string}${'*' | '{'}${string}`
      ? true extends Fits<Split<Pattern>, Split<Name>>
        ? Name
        : never
      : Pattern extends Name
        ? Name
        : never;

type Visible<Events, Pattern> = Pattern extends `rail${'.' | ':'}${string}` ? Events & RailEvents : Events;

type Matched<Events, Pattern> = Matches<Pattern, NameIn<Visible<Events, Pattern>>> & keyof Visible<Events, Pattern>;

export type EntryFor<Events, Pattern> = Visible<Events, Pattern>[Matched<Events, Pattern>];

/** The union of the data of every event that a pattern matches. */
export type HeardBy<Events, Pattern> = [Matched<Events, Pattern>] extends [never]
  ? any
  : DataOf<EntryFor<Events, Pattern>>;

/** The pattern if it matches an event. Otherwise the valid names, so that the compiler's error lists them. */
export type Known<Events, Pattern> = Pattern extends `rail.${string}`
  ? Pattern
  : [Matched<Events, Pattern>] extends [never]
    ? NameIn<Events>
    : Pattern;

/** What `events()` yields: a union that narrows on `event`. */
export type Yielded<Events, Pattern> = {
  [Name in Matched<Events, Pattern>]: { event: Name; data: DataOf<Visible<Events, Pattern>[Name]> };
}[Matched<Events, Pattern>];

/** What a `tagged` listener gets. */
export type Tagged<Events, Pattern> = unknown extends Events
  ? { event: string; data: any }
  : [Matched<Events, Pattern>] extends [never]
    ? { event: string; data: any }
    : Yielded<Events, Pattern>;
