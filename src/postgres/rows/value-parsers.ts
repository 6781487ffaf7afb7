/** Turns the JSON form of a column into what the pg driver gives for its type. */

export type ValueConverter = (value: any) => unknown;

const TIMESTAMP = /^(\d+)-(\d\d)-(\d\d)(?:T(\d\d):(\d\d):(\d\d)(?:\.(\d{1,3})\d*)?)?(?:([+-])([\d:]+))?( BC)?$/;

/** A time without an offset is read as local time, unless `utc` is set. A date becomes its midnight. */
function toDate(text: string, utc = false): unknown {
  // The usual case, which the engine parses several times faster.
  if (text[10] === 'T' && text[0] !== '0' && text[text.length - 1] !== 'C') {
    const date = new Date(utc ? `${text}Z` : text);
    if (!isNaN(+date)) return date;
  }
  const parts = TIMESTAMP.exec(text);
  if (!parts) return text === 'infinity' ? Infinity : text === '-infinity' ? -Infinity : text;
  const [, year, month, day, hour = 0, minute = 0, second = 0, fraction = '', sign, offset = '0', bc] = parts;
  const calendar = [bc ? 1 - +year! : +year!, +month! - 1, +day!] as const;
  const clock = [+hour, +minute, +second, +fraction.padEnd(3, '0')] as const;
  const date = new Date(2000, 0, 1, 12);
  if (!sign && !utc) {
    date.setFullYear(...calendar);
    return new Date(date.setHours(...clock));
  }
  const offsetSeconds = offset.split(':').reduce((sum, part, index) => sum + +part * 60 ** (2 - index), 0);
  date.setUTCFullYear(...calendar);
  return new Date(date.setUTCHours(...clock) - (sign === '-' ? -offsetSeconds : offsetSeconds) * 1000);
}

function toBytes(text: string): unknown {
  if (!text.startsWith('\\x')) return text;
  if (typeof Buffer === 'function') return Buffer.from(text.slice(2), 'hex');
  return new Uint8Array(text.length / 2 - 1).map((_, index) => parseInt(text.slice(2 * index + 2, 2 * index + 4), 16));
}

const INTERVAL = /^(?:(\S+) years? ?)?(?:(\S+) mons? ?)?(?:(\S+) days? ?)?(?:([+-])?(\d+):(\d+):(\d+)(?:\.(\d+))?)?$/;

function toInterval(text: string): unknown {
  const parts = INTERVAL.exec(text);
  if (!parts) return text;
  const [, years, months, days, sign, hours, minutes, seconds, fraction = ''] = parts;
  const signed = (amount: unknown): number => (sign === '-' ? -1 : 1) * Number(amount);
  const time = { hours: signed(hours), minutes: signed(minutes), seconds: signed(seconds) };
  const milliseconds = signed(fraction.padEnd(6, '0')) / 1000;
  const all = { years: Number(years), months: Number(months), days: Number(days), ...time, milliseconds };
  return Object.fromEntries(Object.entries(all).filter(([, amount]) => amount));
}

function toPointOrCircle(text: string): unknown {
  const [x, y, radius] = text
    .replace(/[<()>]/g, '')
    .split(',')
    .map(Number);
  return radius === undefined ? { x, y } : { x, y, radius };
}

/** A change can predate a change of its column's type, so a value that is not text is left as it is. */
function eachText(convert: (text: string) => unknown): ValueConverter {
  const each: ValueConverter = (value) =>
    typeof value === 'string' ? convert(value) : Array.isArray(value) ? value.map(each) : value;
  return each;
}

export function converterFor(type: number, utc = false): ValueConverter | undefined {
  switch (type) {
    case 17: // bytea
      return eachText(toBytes);
    case 26: // oid
    case 700: // real and double precision, whose NaN and infinities are text
    case 701:
      return eachText(Number);
    case 600: // point
    case 718: // circle
      return eachText(toPointOrCircle);
    case 1082: // date
    case 1114: // timestamp
      return eachText((text) => toDate(text, utc));
    case 1184: // timestamptz
      return eachText(toDate);
    case 1186:
      return eachText(toInterval);
  }
}

/** Whether the type is bigint or numeric. Those are JSON numbers in the outbox, and strings in events. */
export const isExact = (type: number): boolean => type === 20 || type === 1700;

export const isJson = (type: number): boolean => type === 114 || type === 3802;

/** Parses JSON, but gives each number as the text that it was written in. */
export function parseExactly(json: string): Record<string, unknown> {
  const token = /\\.|"|-?\d[\d.]*/g;
  let inString = false;
  return JSON.parse(
    json.replace(token, (found) => {
      if (found === '"') inString = !inString;
      return inString || found === '"' ? found : `"${found}"`;
    }),
  );
}

/** Whether JSON text may hold a number that a double cannot represent exactly. */
export const hasLongNumber = (json: string): boolean => /\d[\d.]{15}/.test(json);

/** Returns `value` with each number that lost digits replaced by its text in `exact`, the result of `parseExactly`. */
export function withDigits(value: any, exact: any): unknown {
  if (typeof value === 'number') {
    const digits = (text: string): string => text.replace(/e.*|\D/g, '').replace(/^0+|0+$/g, '');
    return digits(exact) === digits(String(value)) ? value : exact;
  }
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item, index) => withDigits(item, exact[index]));
  return Object.fromEntries(Object.keys(value).map((key) => [key, withDigits(value[key], exact[key])]));
}

/** The digits that follow `label` (`"name": `), unless a nested object has that key too. */
export function digitsAfter(json: string, label: string): string | undefined {
  const start = json.indexOf(label) + label.length;
  if (start < label.length || json.includes(label, start)) return;
  const comma = json.indexOf(',', start);
  const digits = json.slice(start, comma < 0 ? -1 : comma);
  // A long slice would keep the whole page in memory for as long as a listener keeps the value.
  return digits.length > 12 ? JSON.parse(`"${digits}"`) : digits;
}
