/**
 * Tells from a class's source whether its instances keep state that reflection cannot reach, and so no copy can have.
 * Trying its methods on a copy would tell too, but would run code that the emitter never asked to run.
 */

/** `this.#cents` or `#cents in`. A bare `#` may be part of a text. */
const PRIVATE_NAME = /[\w$)\]]\??\.(#[\w$]+)|(#[\w$]+) in\b/g;

/** `states.get(this).cents`: a WeakMap that is relied on, where a cache would be checked first. */
const RELIED_ON = /\.get\(this\)\s*[.[(]|\breturn\s+[\w$]+\.get\(this\)\s*[;}\n]/;

/** `states.set(this, …)` or `brands.add(this)`, with the condition before it if there is one. */
const REGISTERS = /(\bif\s*\([^;{}]*\)[\s{]*|&&\s*|\.)?[\w$]+\.(?:set|add)\(this\s*[,)]/g;

/** `helper(this, name`, as compilers write private fields for older engines, whatever a minifier calls the two. */
const CALLS_HELPER = /(?:[^.\w$][\w$]+|\))\(this,\s*([a-z_$][\w$]*)\s*[,)]/gi;

/** What compilers make of an async method: it calls `this` by another name, or its body is moved out of sight. */
const ALIASES_THIS = /[^.\w$]([\w$]+)\s*=\s*this[,;]/g;
const HIDES_BODY = /{\s*return [\w$]+\.apply\(this,\s*arguments\)/;

const escaped = (name: string): string => name.replace(/\$/g, '\\$');

/** Static ones belong to the class, so a copy works with them. */
function hasPrivateFields(source: string): boolean {
  const statics = [...source.matchAll(/\bstatic[\s*a-z]{0,9}(#[\w$]+)/g)].map(([, name]) => name);
  return [...source.matchAll(PRIVATE_NAME)].some(([, read, asked]) => !statics.includes(read ?? asked));
}

/** The constructor within the source of a class. That of a plain function is all of it. */
function constructorIn(source: string): string {
  const start = source.startsWith('class') ? source.search(/[{};\s]constructor\s*\(/) + 1 || source.length : 0;
  let depth = 0;
  for (let index = start; index < source.length; index++) {
    const character = source[index]!;
    if ('({'.includes(character)) depth++;
    else if (')}'.includes(character) && !--depth && character === '}') return source.slice(start, index);
  }
  return source.slice(start);
}

/** `source` is that of the class, and `methods` that of everything on its prototype. */
export function keepsSecrets(source: string, methods: string): boolean {
  if (hasPrivateFields(source) || RELIED_ON.test(methods)) return true;
  const body = constructorIn(source);
  if ([...body.matchAll(REGISTERS)].some(([, condition]) => !condition)) return true;

  const head = body.slice(0, body.indexOf(')') + 1);
  const self = `(this${[...methods.matchAll(ALIASES_THIS)].map(([, alias]) => `|${escaped(alias!)}`).join('')})`;
  return [...body.matchAll(CALLS_HELPER)].some(([, found]) => {
    const name = escaped(found!);
    const isLocal = RegExp(`[^\\w$]${name}[^\\w$]`).test(head) || RegExp(`[^.\\w$]${name}\\s*=[^=]`).test(body);
    const isRead = RegExp(`\\((${self},\\s*${name}|${name},\\s*${self})\\s*[,)]`).test(methods);
    return !isLocal && (isRead || HIDES_BODY.test(methods));
  });
}
