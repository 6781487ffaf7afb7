import { expect, test } from 'vitest';
import { parseRowText, splitWrite, withSideEffect } from '../../../../src/orm/database/postgres/sql-text.js';

test.for([
  ['UPDATE t SET a = 1 WHERE id = $1 RETURNING *;', { head: 'UPDATE t SET a = 1', where: 'id = $1', returning: '*' }],
  [
    `UPDATE "where" SET a = ' WHERE ', b = E'\\' WHERE ', c = $x$ RETURNING $x$`,
    { where: undefined, returning: undefined },
  ],
  ['UPDATE t SET a = (SELECT 1 FROM u WHERE true) WHERE b IS DISTINCT FROM 1', { hasJoin: false }],
  ['UPDATE t SET a = 1 WHERE id IN (SELECT id FROM u FOR UPDATE)', { where: 'id IN (SELECT id FROM u FOR UPDATE)' }],
  ['DELETE FROM t USING u WHERE t.id = u.id', { verb: 'DELETE', hasJoin: true }],
  ['SET search_path to a;DELETE FROM t', { head: 'SET search_path to a;DELETE FROM t', hasJoin: false }],
  ['DELETE FROM t WHERE a -- why', { where: 'a -- why\n' }],
  [
    'INSERT INTO t SELECT 1 FROM u WHERE a ON CONFLICT (id) DO UPDATE SET a = 1 WHERE b',
    { verb: 'INSERT', where: undefined },
  ],
])('%s is split into its clauses', ([sql, expected]) => expect(splitWrite(sql)).toMatchObject(expected));

test.for(['SELECT 1 FROM t FOR UPDATE', 'UPDATE t SET a = 1; SELECT 1', 'BEGIN', 'DO $$ DELETE FROM t $$'])(
  '%s is not a single write',
  (sql) => expect(splitWrite(sql)).toBeUndefined(),
);

test("a row's text distinguishes NULL from an empty string, and undoes the quoting", () => {
  expect(parseRowText('(1,,"","a,""b"")","\\\\",)')).toEqual(['1', null, '', 'a,"b")', '\\', null]);
  expect(parseRowText('()')).toEqual([null]);
});

test.for([
  ['"a"=$1,"b"=$2', '"a" = CASE WHEN ok THEN $1 ELSE "a" END,"b"=$2'],
  ["secret = $1, a = 'x, ''y'''", "secret = $1, a = CASE WHEN ok THEN 'x, ''y''' ELSE a END"],
  ['b = DEFAULT, a = ARRAY[1, f(2, 3)]', 'b = DEFAULT, a = CASE WHEN ok THEN ARRAY[1, f(2, 3)] END'],
  ["secret = $1, a = ($2), b = E'x', (a, b) = (1, 2), a[1] = 3", undefined],
])('SET %s gets a side effect only where the value keeps its type', ([assignments, expected]) => {
  const clauses = splitWrite(`UPDATE t SET ${assignments} WHERE id IN (1, 2) RETURNING a, b`);
  expect(withSideEffect(clauses, 'ok', ['a', 'b'])).toBe(expected && `UPDATE t SET ${expected}`);
});
