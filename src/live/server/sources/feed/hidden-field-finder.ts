/** Looks for hidden columns among the keys of an encoded row, at any depth. */

/** Query builders rename columns, so `password_hash` must also match `passwordHash`. */
const patternOf = (column: string): string =>
  [...JSON.stringify(column).slice(1, -1).replace(/_/g, '')]
    .map((character) => character.replace(/[$()*+.?[\\\]^{|}]/, '\\$&'))
    .join('_?');

/** Returns a function that takes a row as JSON text, and returns the first of its keys that is a hidden column. */
export function hiddenFieldFinder(columns: readonly string[]): (text: string) => string | undefined {
  if (!columns.length) return () => undefined;
  // Inside a string every quote is escaped, so only a key can match. A key may have a table's name and a dot in front.
  const key = new RegExp(`[".](_*(?:${[...new Set(columns)].map(patternOf).join('|')})_*)":`, 'i');
  return (text) => key.exec(text)?.[1];
}
