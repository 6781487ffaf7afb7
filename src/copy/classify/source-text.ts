/** Reads the source of functions, so that comments and text are never mistaken for code. */

export const sourceOf = (value: unknown): string =>
  typeof value === 'function' ? Function.prototype.toString.call(value) : '';

export const isNativeSource = (source: string): boolean => /\[native code]\s*}\s*$/.test(source.slice(-40));

/** A comment, a string, a word, `++` or `--`, white space, or any other single character. */
const TOKEN = /\/\/.*|\/\*[^]*?\*\/|"(?:\\[^]|[^"\\])*"|'(?:\\[^]|[^'\\])*'|[\w$\x80-\uffff]+|\+\+|--|\s+|[^]/y;
const REGEXP_REST = /(?:\\.|\[(?:\\.|[^\]\\\n])*]|[^/\\[\n])+\/\w*/y;
/** The text of a template up to its end or its next substitution. */
const TEMPLATE_TEXT = /(?:\\[^]|\$(?!{)|[^`\\$])*(?:`|\${)/y;

/** After one of these keywords, a slash starts a regular expression. After any other word it is a division. */
const OPERATOR_WORD = /^(return|typeof|case|in|of|void|delete|throw|else|do|yield|await|instanceof)$/;
const ENDS_OPERAND = /^([\w$\x80-\uffff"')\]]|\+\+|--)/;

/**
 * Removes comments, and replaces regular expressions and the text of strings and templates with `""`. The code in a
 * template's substitutions is kept. So is a string of one word, because compilers write field names that way.
 */
export function codeOf(source: string): string {
  /** For each open bracket, the token before it, or a backtick if it is a template's substitution. */
  const brackets: string[] = [];
  let code = '';
  let position = 0;
  let previous = '';
  let expectsOperand = true;
  const take = (pattern: RegExp): string => {
    pattern.lastIndex = position;
    const text = pattern.exec(source)?.[0] ?? '';
    position += text.length;
    return text;
  };

  while (position < source.length) {
    let token = take(TOKEN);
    if (/^(\s|\/[/*])/.test(token)) {
      code += ' ';
      continue;
    }
    const opener = token === ')' || token === '}' ? brackets.pop() : undefined;
    if (token === '(' || token === '{') brackets.push(previous);
    else if (token === '`' || opener === '`') {
      const hasSubstitution = take(TEMPLATE_TEXT).endsWith('{');
      if (hasSubstitution) brackets.push('`');
      token = hasSubstitution ? ',' : '""';
      if (opener) code += ',';
    } else if (token === '/' ? expectsOperand && take(REGEXP_REST) : /^["'](?![\w$]+["']$)/.test(token)) token = '""';

    const endsCondition = token === ')' && /^(if|for|while)$/.test(opener!);
    expectsOperand = endsCondition || !ENDS_OPERAND.test(token) || (previous !== '.' && OPERATOR_WORD.test(token));
    code += previous = token;
  }
  return code;
}

/** Escapes an identifier for use in a regular expression. */
export const escapeName = (name: string): string => name.replace(/\W/g, '\\$&');
