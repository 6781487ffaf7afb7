/** For each PostgreSQL type, how Rail tests and sorts its values exactly as the database does. */
import type { SortKey } from '../../views/sorted-rows.js';
import type { FilterValue } from '../../views/filter.js';
import { decimalSortKey, integerSortKey, textSortKey, timeSortKey } from '../../views/sort-keys.js';

/** How a filter tests a column. */
export interface Equality {
  /** The SQL type that a filter's values are cast to. */
  cast: string;
  /** Describes a valid value in an error message, if the name of the type is not enough. */
  form?: string;
  /** Returns a filter's value as text that the cast accepts, or `undefined` if it is not of this type. */
  parse(value: NonNullable<FilterValue>): string | undefined;
  /** Returns the token of such text, or of a stored value as text. */
  token(text: string): string;
}

export interface ColumnType {
  equality?: Equality;
  /** Present if JavaScript can sort the type as the database does. Other types can be sorted only as part of a key. */
  sortKey?(stored: any): SortKey;
  /** Whether it may be a list's `order`. */
  isOrder?: boolean;
}

const same = (text: string): string => text;

const matching =
  (pattern: RegExp) =>
  (value: NonNullable<FilterValue>): string | undefined =>
    !(value instanceof Date) && pattern.test(`${value}`) ? `${value}` : undefined;

function parseInteger(value: NonNullable<FilterValue>): string | undefined {
  // A number past 2^53 may already have been rounded to another integer.
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return;
  const text = matching(/^\s*[+-]?\d{1,30}\s*$/)(value);
  const integer = text === undefined ? undefined : BigInt(text);
  return integer !== undefined && BigInt.asIntN(64, integer) === integer ? `${integer}` : undefined;
}

/** PostgreSQL's text can hold neither a NUL nor half of a surrogate pair. */
const parseText = matching(/^[^\0\p{Surrogate}]*$/u);

/** A Date would roll 30 February over into March. */
function isDay(text: string): boolean {
  return /^(?!0000)\d{4}-\d\d-\d\d$/.test(text) && !!new Date(text).toJSON()?.startsWith(text);
}

function parseInstant(value: NonNullable<FilterValue>): string | undefined {
  const text = value instanceof Date ? value.toJSON() : `${value}`;
  const clock = /^T([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{1,6})?(Z|[+-](0\d|1[0-5]):[0-5]\d)$/;
  return isDay(text.slice(0, 10)) && clock.test(text.slice(10)) ? text : undefined;
}

const BOOLEANS = new Map([
  ...['true', 't', 'yes', 'y', 'on', '1'].map((word) => [word, 'true'] as const),
  ...['false', 'f', 'no', 'n', 'off', '0'].map((word) => [word, 'false'] as const),
]);

const decimalKey = (stored: unknown): string => decimalSortKey(`${stored}`)!;

const integer: ColumnType = {
  equality: { cast: 'bigint', form: 'whole number (past 2^53, as a string)', parse: parseInteger, token: same },
  sortKey: integerSortKey,
  isOrder: true,
};
const float: ColumnType = { sortKey: decimalKey, isOrder: true };
const text: ColumnType = { equality: { cast: 'text', parse: parseText, token: same } };

/** The types by their names in pg_catalog. `anyenum` stands for every enum. */
export const TYPES = new Map<string, ColumnType>(
  Object.entries<ColumnType>({
    int2: integer,
    int4: integer,
    int8: integer,
    float4: float,
    float8: float,
    numeric: {
      ...float,
      equality: {
        cast: 'numeric',
        parse: (value) => (`${value}`.length < 1000 && decimalSortKey(`${value}`) ? `${value}` : undefined),
        token: decimalKey,
      },
    },
    text,
    varchar: text,
    anyenum: text,
    bpchar: { equality: { cast: 'bpchar', parse: parseText, token: (padded) => padded.replace(/(?<! ) +$/, '') } },
    bool: { equality: { cast: 'boolean', parse: (value) => BOOLEANS.get(`${value}`.toLowerCase()), token: same } },
    uuid: {
      equality: {
        cast: 'uuid',
        parse: matching(/^[\da-f]{4}(-?[\da-f]{4}){7}$/i),
        token: (uuid) => uuid.replace(/-/g, '').toLowerCase(),
      },
      sortKey: same,
    },
    date: {
      // Which day a Date falls on depends on a time zone.
      equality: {
        cast: 'date',
        form: "day, as '2026-01-31'",
        parse: (value) => (isDay(`${value}`) ? `${value}` : undefined),
        token: same,
      },
      sortKey: timeSortKey,
      isOrder: true,
    },
    time: { sortKey: same, isOrder: true },
    timestamp: { sortKey: timeSortKey, isOrder: true },
    timestamptz: {
      equality: {
        cast: 'timestamptz',
        form: "instant, as a Date or '2026-01-31T09:00:00Z'",
        parse: parseInstant,
        token: (instant) => `${timeSortKey(instant)}`,
      },
      sortKey: timeSortKey,
      isOrder: true,
    },
  }),
);

export const sortKeyAsText = (stored: unknown): string => textSortKey(`${stored}`);
