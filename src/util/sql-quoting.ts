/** Puts text into SQL. Statements carry no parameters, so each is one round trip with any driver or pooler. */

export const identifier = (name: string): string => `"${name.replace(/"/g, '""')}"`;

/** The `E` form reads the same whatever `standard_conforming_strings` is. */
export const literal = (text: string): string => `${text.includes('\\') ? 'E' : ''}'${text.replace(/['\\]/g, '$&$&')}'`;

export const textArray = (texts: readonly string[]): string => `ARRAY[${texts.map(literal).join(', ')}]::text[]`;

/** A function's body, between dollar quotes that it does not contain. */
export function body(code: string): string {
  let tag = '$rail$';
  for (let count = 1; code.includes(tag); count++) tag = `$rail${count}$`;
  return `${tag}${code}\n${tag}`;
}
