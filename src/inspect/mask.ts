/** Recognises secrets by the names of their fields, and masks them. */
import { checkOption } from '../util/option-checks.js';

export const MASKED = '••••••';

/** A field is secret if its name contains one of these. */
const PARTS =
  'password passwd passphrase passcode secret token authorization cookie credential apikey accesskey privatekey sessionid cardnumber';

/** These must be whole words in the name, so that `author` and `shipping` are not masked. */
const WORDS = /(^|[^a-z])(auth|pass|pwd|pin|otp|jwt|cvv|cvc|ssn)([^a-z]|$)/;

const MAX_REMEMBERED = 2000;

const URL_PASSWORD = /(:\/\/[^\s/:@]*:)[^\s/]*@/g;
const BEARER = /\b(Bearer )[\w.~+/=-]{8,}/g;
const PARAMETER = /(^|[\s?&#;])([\w.[\]-]+)=[^\s?&#;]*/g;
const JSON_FIELD = /"([\w.-]+)"\s*:\s*("(?:[^"\\]|\\.)*"?|\d+)/g;

export interface Mask {
  hides(field: string): boolean;
  /** Masks secrets inside text: a URL's password, a bearer token, and secret fields in a query string or JSON. */
  scrub(text: string): string;
}

const fold = (name: string): string => name.toLowerCase().replace(/[\s_.-]/g, '');

export function createMask(extra: readonly string[]): Mask {
  const valid = Array.isArray(extra) && extra.every((name) => typeof name === 'string' && fold(name));
  checkOption(valid, 'mask', 'an array of field names');
  const parts = [...PARTS.split(' '), ...extra.map(fold)];
  // Results are cached, because the same few field names occur in every event.
  const verdicts = new Map<string, boolean>();

  function hides(field: string): boolean {
    let verdict = verdicts.get(field);
    if (verdict === undefined) {
      const folded = fold(field);
      const words = field.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase();
      verdict = parts.some((part) => folded.includes(part)) || WORDS.test(words);
      if (verdicts.size >= MAX_REMEMBERED) verdicts.clear();
      verdicts.set(field, verdict);
    }
    return verdict;
  }

  const scrub = (text: string): string =>
    text
      .replace(URL_PASSWORD, `$1${MASKED}@`)
      .replace(BEARER, `$1${MASKED}`)
      .replace(JSON_FIELD, (whole, field) => (hides(field) ? `"${field}":"${MASKED}"` : whole))
      .replace(PARAMETER, (whole, before, field) => (hides(field) ? `${before}${field}=${MASKED}` : whole));

  return { hides, scrub };
}
