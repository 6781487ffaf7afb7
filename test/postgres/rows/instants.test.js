import fc from 'fast-check';
import pg from 'pg';
import { expect, test } from 'vitest';
import { converterFor } from '../../../src/postgres/rows/value-parsers.js';

const TIMESTAMPTZ = 1184;

test('any instant, with any fraction and offset, is the Date that pg makes of it', () => {
  const padded = (max) => fc.nat(max).map((number) => String(number).padStart(2, '0'));
  const moment = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
  const fraction = fc.stringMatching(/^(\.\d{1,6})?$/);
  const parts = fc.tuple(moment, fraction, fc.constantFrom('+', '-'), padded(15), padded(59));
  const isSame = ([date, digits, sign, hours, minutes]) => {
    const text = `${date.toISOString().slice(0, 19)}${digits}${sign}${hours}:${minutes}`;
    expect(converterFor(TIMESTAMPTZ)(text)).toEqual(pg.types.getTypeParser(TIMESTAMPTZ)(text.replace('T', ' ')));
  };
  fc.assert(fc.property(parts, isSame), { seed: 5, numRuns: 5000 });
});
