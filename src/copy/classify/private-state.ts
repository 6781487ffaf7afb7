/**
 * Tells from a class's code whether its instances have state that reflection cannot reach, which a copy would lack.
 * Calling methods on a trial copy would also tell, but that would run code that the emitter never asked to run.
 * All code here has been through `codeOf`, so it has no comments or text.
 */
import { escapeName } from './source-text.js';

/** Matches a use of a private name: `this.#cents` or `#cents in`. */
const PRIVATE_NAME = /\.\s*(#[^\s!-#%-/:-@[-^`{-~]+)|(#[\w$]+)\s+in\b/g;

/** Matches `states.get(this).cents`. If the WeakMap were only a cache, the code would check the result first. */
const READS_WEAK_MAP = /\.get\(this\)\s*[.[(]|\breturn\s+[\w$]+\.get\(this\)\s*[;}\n]/;

/** Matches `states.set(this, …)` or `brands.add(this)`, and captures a condition or receiver that precedes it. */
const REGISTERS = /(\bif\s*\([^;{}]*\)[\s{]*|&&\s*|\.)?[\w$]+\.(?:set|add)\(this\s*[,)]/g;

/** Matches `internal(this).cents = …`, where a function keeps the state of each instance in a WeakMap. */
const WRITES_THROUGH_HELPER = /[^.\w$][\w$]+\(this\)\.[\w$]+\s*=[^=]/;

/** Matches `helper(this, name)`, which is how compilers write a private field for older engines. */
const CALLS_HELPER = /(?:[^.\w$][\w$]+|\))\(this,\s*([a-z_$][\w$]*)\s*[,)]/gi;

/** A compiled async method either has another name for `this`, or forwards to a function outside the class. */
const ALIASES_THIS = /[^.\w$]([\w$]+)\s*=\s*this[,;]/g;
const HIDES_BODY = /{\s*return [\w$]+\.apply\(this,\s*arguments\)/;

/** Static private members belong to the class, so they do not stop a copy from working. */
function hasPrivateFields(source: string): boolean {
  const statics = [...source.matchAll(/\bstatic[\s*a-z]{0,9}(#[\w$]+)/g)].map(([, name]) => name);
  return [...source.matchAll(PRIVATE_NAME)].some(([, read, asked]) => !statics.includes(read ?? asked));
}

/** Extracts the constructor from the code of a class. If the class is written as a function, that is all of it. */
export function constructorIn(source: string): string {
  const start = source.startsWith('class') ? source.search(/[{};\s]constructor\s*\(/) + 1 || source.length : 0;
  let depth = 0;
  for (let index = start; index < source.length; index++) {
    const character = source[index]!;
    if ('({'.includes(character)) depth++;
    else if (')}'.includes(character) && !--depth && character === '}') return source.slice(start, index);
  }
  return source.slice(start);
}

/** `source` is the code of the class, and `methods` is the code of everything on its prototype. */
export function hasPrivateState(source: string, methods: string): boolean {
  if (hasPrivateFields(source) || READS_WEAK_MAP.test(methods)) return true;
  const body = constructorIn(source);
  if (WRITES_THROUGH_HELPER.test(body)) return true;
  if ([...body.matchAll(REGISTERS)].some(([, condition]) => !condition)) return true;

  const head = body.slice(0, body.indexOf(')') + 1);
  const self = `(this${[...methods.matchAll(ALIASES_THIS)].map(([, alias]) => `|${escapeName(alias!)}`).join('')})`;
  return [...body.matchAll(CALLS_HELPER)].some(([, found]) => {
    const name = escapeName(found!);
    const isLocal = RegExp(`[^\\w$]${name}[^\\w$]`).test(head) || RegExp(`[^.\\w$]${name}\\s*=[^=]`).test(body);
    const isRead = RegExp(`\\((${self},\\s*${name}|${name},\\s*${self})\\s*[,)]`).test(methods);
    return !isLocal && (isRead || HIDES_BODY.test(methods));
  });
}

/** Whether the constructor or a static method wraps instances in a Proxy, which may add fields that no key lists. */
export function returnsProxy(source: string, methods: string): boolean {
  const countIn = (code: string): number => code.split(/\bnew\s+Proxy\b/).length - 1;
  if (!source.startsWith('class')) return countIn(source) > 0;
  // The second test finds a constructor that ends with `return wrap(this)`.
  return (
    countIn(source) > countIn(methods) ||
    /\breturn\b([^;{}]*,)?\s*[\w$.]+\(this\b[^;{}()]*\)[\s;]*$/.test(constructorIn(source))
  );
}
