/**
 * Quotes text for SQL. Rail's statements have no parameters, so that each takes one round trip with any driver or
 * pooler.
 */

export const identifier = (name: string): string => `"${name.replace(/"/g, '""')}"`;

/** Quotes a string. With backslashes it uses the `E` form, which does not depend on `standard_conforming_strings`. */
export const literal = (text: string): string => `${text.includes('\\') ? 'E' : ''}'${text.replace(/['\\]/g, '$&$&')}'`;

export const textArray = (texts: readonly string[]): string => `ARRAY[${texts.map(literal).join(', ')}]::text[]`;

/** Wraps a function body in dollar quotes, with a tag that does not occur in the body. */
export function body(code: string): string {
  let tag = '$rail$';
  for (let count = 1; code.includes(tag); count++) tag = `$rail${count}$`;
  return `${tag}${code}\n${tag}`;
}
