/** Reads just enough of PostgreSQL's syntax to extend a write, and to decode the row that it saves. It does no I/O. */

export interface WriteClauses {
  verb: 'INSERT' | 'UPDATE' | 'DELETE';
  /** Everything before the WHERE of an update or delete, or else before RETURNING. */
  head: string;
  where: string | undefined;
  returning: string | undefined;
  /** It names other tables in FROM or USING, whose columns might clash with the target's. */
  hasJoin: boolean;
  /** Its WHERE has a subquery, which the planner may turn into a join. */
  hasSubquery: boolean;
}

const COMMENT = /--.*|\/\*[^]*?\*\//;
const QUOTED = /\bE'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|'[^']*'|"[^"]*"|\$([A-Z_]\w*)?\$[^]*?\$\1\$/;
const STRUCTURE =
  /[();]|\b(?:INSERT|UPDATE|DELETE(?:\s+FROM)?|MERGE|SELECT|(?:DISTINCT\s+)?FROM|USING|WHERE|RETURNING)\b/;
const TOKEN = new RegExp([COMMENT, QUOTED, STRUCTURE].map(({ source }) => source).join('|'), 'gi');

/** Splits a single INSERT, UPDATE or DELETE, which may follow SET statements. Returns `undefined` for anything else. */
export function splitWrite(sql: string): WriteClauses | undefined {
  let verb: WriteClauses['verb'] | undefined;
  let whereAt: number | undefined;
  let returningAt: number | undefined;
  let end = sql.length;
  let depth = 0;
  let hasJoin = false;
  let hasSubquery = false;
  for (const { 0: token, index } of sql.matchAll(TOKEN)) {
    const word = token.slice(0, 9).toUpperCase();
    if (word === '(' || word === ')') depth += word === '(' ? 1 : -1;
    else if (depth) hasSubquery ||= word === 'SELECT' && whereAt !== undefined && returningAt === undefined;
    else if (!verb) {
      if (word === 'SELECT' || word === 'MERGE') return;
      verb = /^(INSERT|UPDATE|DELETE)/.exec(word)?.[0] as typeof verb;
    } else if (word === ';') {
      if (sql.slice(index + 1).trim()) return;
      end = index;
    } else if (word === 'RETURNING') returningAt = index;
    else if (verb !== 'INSERT' && word === 'WHERE') whereAt = index;
    else if (verb !== 'INSERT' && (word === 'FROM' || word === 'USING')) hasJoin = true;
  }
  if (!verb) return;
  // A clause might end in a line comment, which would swallow the text that is appended to it.
  const slice = (from: number, to: number) => sql.slice(from, to).trim() + (sql.includes('--') ? '\n' : '');
  return {
    verb,
    head: slice(0, whereAt ?? returningAt ?? end),
    where: whereAt === undefined ? undefined : slice(whereAt + 'WHERE'.length, returningAt ?? end),
    returning: returningAt === undefined ? undefined : slice(returningAt + 'RETURNING'.length, end),
    hasJoin,
    hasSubquery,
  };
}

const FIELD = /[(,](?:"([^"]*(?:""[^"]*)*)"|([^,)]*))/g;

/** Splits the text form of a row, such as `(1,"a b",)`, into the text of each field. An empty field is NULL. */
export const parseRowText = (text: string): (string | null)[] =>
  [...text.matchAll(FIELD)].map(([, quoted, bare]) => quoted?.replace(/(["\\])\1/g, '$1') ?? (bare || null));
