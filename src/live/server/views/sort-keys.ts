/** Turns stored values into keys that JavaScript's `<` compares as PostgreSQL compares the values. */

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)\.?(\d*)(?:e([+-]?\d{1,4}))?$/i;

const SPECIAL = new Map([
  ['-Infinity', '0'],
  ['Infinity', '4'],
  ['NaN', '5'],
]);

/** Keeps the exponent of any numeric positive, and six digits long. */
const BIAS = 500_000;

/** Returns text that sorts as the number does at any precision, or `undefined` if `text` is not a number. */
export function decimalSortKey(text: string): string | undefined {
  const parts = DECIMAL.exec(text);
  if (!parts) return SPECIAL.get(text);
  const [, sign, whole, fraction, exponent = 0] = parts;
  const all = whole! + fraction!;
  const first = all.search(/[1-9]/);
  if (first < 0) return '2';
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const size = `${BIAS + whole!.length - first + Number(exponent)}${all.slice(first, end)}`;
  return sign === '-' ? `1${size.replace(/\d/g, (digit) => `${9 - Number(digit)}`)}~` : `3${size}`;
}

export function integerSortKey(value: number | string): number | bigint {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : BigInt(value);
}

const TIMESTAMP = /^(\d+)-(\d\d)-(\d\d)(?:T(\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?)?(?:Z|([+-])([\d:]+))?( BC)?$/;

/** The calendar repeats every 400 years, which brings any year within the range of a Date. */
const CYCLE_SECONDS = 146_097 * 86_400;

/** Microseconds since 1970, from PostgreSQL's ISO text. Without an offset it counts as UTC. */
export function timeSortKey(text: string): number | bigint {
  const parts = TIMESTAMP.exec(text);
  if (!parts) return text === '-infinity' ? -Infinity : Infinity;
  const [, given, month, day, hour = 0, minute = 0, second = 0, fraction = '', sign, offset = '0', bc] = parts;
  const year = bc ? 1 - +given! : +given!;
  const cycles = Math.floor(year / 400) - 5;
  const offsetSeconds = offset.split(':').reduce((sum, part, index) => sum + +part * 60 ** (2 - index), 0);
  const local = Date.UTC(year - cycles * 400, +month! - 1, +day!, +hour, +minute, +second) / 1000;
  const seconds = local + cycles * CYCLE_SECONDS - (sign === '-' ? -offsetSeconds : offsetSeconds);
  const micros = +fraction.padEnd(6, '0');
  return Math.abs(seconds) < 9e9 ? seconds * 1e6 + micros : BigInt(seconds) * 1_000_000n + BigInt(micros);
}

/** UTF-8 sorts by code point and JavaScript by UTF-16 unit, so surrogates must move above the units that follow them. */
export const textSortKey = (text: string): string =>
  text.replace(/[\ud800-\uffff]/g, (unit) => {
    const code = unit.charCodeAt(0);
    return String.fromCharCode(code < 0xe000 ? code + 0x2000 : code - 0x800);
  });
