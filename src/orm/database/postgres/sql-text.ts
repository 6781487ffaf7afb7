/** Reads just enough of PostgreSQL's syntax to extend a write, and to decode the row that it saves. It does no I/O. */

export interface WriteClauses {
  verb: 'INSERT' | 'UPDATE' | 'DELETE';
  /** Everything before the WHERE of an update or delete, or else before RETURNING. */
  head: string;
  where: string | undefined;
  returning: string | undefined;
  /** It names other tables in FROM or USING, whose columns might clash with the target's. */
  hasJoin: boolean;
  /** Where each assignment of an update starts and ends in `head`. */
  assignments: [start: number, end: number][];
}

const COMMENT = /--.*|\/\*[^]*?\*\//;
const QUOTED = /\bE'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|'[^']*'|"[^"]*"|\$([A-Z_]\w*)?\$[^]*?\$\1\$/;
const STRUCTURE =
  /[()[\],;]|\b(?:INSERT|UPDATE|DELETE(?:\s+FROM)?|MERGE|SET|SELECT|(?:DISTINCT\s+)?FROM|USING|WHERE|RETURNING)\b/;
const TOKEN = new RegExp([COMMENT, QUOTED, STRUCTURE].map(({ source }) => source).join('|'), 'gi');

/**
 * Splits a single INSERT, UPDATE or DELETE, which may follow SET statements. Returns `undefined` for anything else, and
 * for a statement with nested comments, whose end `COMMENT` cannot find.
 */
export function splitWrite(sql: string): WriteClauses | undefined {
  let verb: WriteClauses['verb'] | undefined;
  let whereAt: number | undefined;
  let returningAt: number | undefined;
  let end = sql.length;
  let depth = 0;
  let hasJoin = false;
  const separators: number[] = [];
  for (const { 0: token, index } of sql.matchAll(TOKEN)) {
    const word = token.slice(0, 9).toUpperCase();
    if (token.startsWith('/*') && token.includes('/*', 2)) return;
    if (word === '(' || word === '[') depth++;
    else if (word === ')' || word === ']') depth--;
    else if (depth) continue;
    else if (!verb) {
      if (word === 'SELECT' || word === 'MERGE') return;
      verb = /^(INSERT|UPDATE|DELETE)/.exec(word)?.[0] as typeof verb;
    } else if (word === ';') {
      if (sql.slice(index + 1).trim()) return;
      end = index;
    } else if (word === 'RETURNING') returningAt = index;
    else if (verb !== 'INSERT' && word === 'WHERE') whereAt = index;
    else if (verb !== 'INSERT' && (word === 'FROM' || word === 'USING')) hasJoin = true;
    else if (verb === 'UPDATE' && (word === 'SET' || word === ',') && (whereAt ?? returningAt) === undefined) {
      separators.push(index + token.length);
    }
  }
  if (!verb) return;
  // A clause might end in a line comment, which would swallow the text that is appended to it.
  const slice = (from: number, to: number) => sql.slice(from, to).trimEnd() + (sql.includes('--') ? '\n' : '');
  const head = slice(0, whereAt ?? returningAt ?? end);
  return {
    verb,
    head,
    where: whereAt === undefined ? undefined : slice(whereAt + 'WHERE'.length, returningAt ?? end).trimStart(),
    returning: returningAt === undefined ? undefined : slice(returningAt + 'RETURNING'.length, end).trimStart(),
    hasJoin,
    assignments: separators.map((start, at) => [start, (separators[at + 1] ?? head.length + 1) - 1]),
  };
}

const ASSIGNMENT = /^\s*("[^"]+"|\w+)\s*=\s*([^]*)$/;

/** A parameter, NULL or a plain string, which takes its type from the column that it is assigned to. */
const UNTYPED = /^(\$\d+|NULL|'[^']*(''[^']*)*')\s*$/i;

/** A value that starts like this might be untyped as well, or might be DEFAULT, which cannot be part of an expression. */
const UNCERTAIN = /^[\s(]*([$']|(E|N|U&)'|NULL\b|DEFAULT\b|--|\/\*)/i;

/** This might be a row constructor. Its fields take their types from the column only if it is assigned directly. */
const ROW_CONSTRUCTOR = /^[\s(]*ROW\b|^\((?!\s*SELECT\b)[^]*,/i;

/** A parameter that occurs again may get its type there, and CASE would not convert it as an assignment does. */
function isRepeatedParameter(value: string, { head, where, returning }: WriteClauses): boolean {
  return value.startsWith('$') && `${head} ${where} ${returning}`.split(new RegExp(`\\${value.trim()}\\b`)).length > 2;
}

/**
 * Returns the head of an update in which one assignment also evaluates `condition`, which must be true. The assigned
 * value and its type stay the same. Returns `undefined` if no assignment allows that. An untyped value is
 * used only if its column is in `typeSources`.
 */
export function withSideEffect(clauses: WriteClauses, condition: string, typeSources: readonly string[]) {
  const { head, assignments } = clauses;
  for (const [start, end] of assignments) {
    const [, column, value] = ASSIGNMENT.exec(head.slice(start, end)) ?? [];
    if (!column || !value) continue;
    const name = column.startsWith('"') ? column.slice(1, -1) : column.toLowerCase();
    // The ELSE is never reached. It gives an untyped value the column's type.
    const ending = UNTYPED.test(value)
      ? typeSources.includes(name) && !isRepeatedParameter(value, clauses) && `ELSE ${column} END`
      : !UNCERTAIN.test(value) && !ROW_CONSTRUCTOR.test(value) && 'END';
    if (ending)
      return `${head.slice(0, start)} ${column} = CASE WHEN ${condition} THEN ${value} ${ending}${head.slice(end)}`;
  }
  return undefined;
}

/** Returns the index just after the field that starts at `start`. A regular expression would overflow on many quotes. */
function endOfField(text: string, start: number): number {
  let end = start;
  if (text[start] !== '"') end = text.indexOf(',', start);
  // A doubled quote reads as the end of one quoted part and the start of the next.
  else while (text[end] === '"') end = text.indexOf('"', end + 1) + 1 || -1;
  return end < 0 ? text.length - 1 : end;
}

/** Splits the text form of a row, such as `(1,"a b",)`, into the text of each field. An empty field is NULL. */
export function parseRowText(text: string): (string | null)[] {
  const fields: (string | null)[] = [];
  for (let start = 1; start < text.length;) {
    const field = text.slice(start, endOfField(text, start));
    fields.push(field.startsWith('"') ? field.slice(1, -1).replace(/(["\\])\1/g, '$1') : field || null);
    start += field.length + 1;
  }
  return fields;
}
