/** Finds frozen constants, such as the members of an object that is used as an enumeration. */
import { isObject, isPlain } from '../values.js';
import { traitsOfInstance, type ClassTraits } from './class-traits.js';
import { escapeName } from './source-text.js';

/** A larger frozen structure is treated as data and copied. */
const MAX_OBJECTS = 1000;

/** Returns `root` and all that it holds if none of it can change, and otherwise `undefined`. */
export function frozenObjectsIn(root: object, allowsFunctions: boolean): Set<object> | undefined {
  const objects = new Set([root]);
  for (const object of objects) {
    // Freezing does not protect private fields, or the contents of a built-in such as a Map.
    const { isNative, hiddenState, isConnected } = traitsOfInstance(object);
    if (!Object.isFrozen(object) || (isNative && !isPlain(object)) || hiddenState || isConnected) return;
    for (const key of Reflect.ownKeys(object)) {
      const { value, get, set } = Object.getOwnPropertyDescriptor(object, key)!;
      if (get || set || (typeof value === 'function' && !allowsFunctions)) return;
      if (isObject(value) && objects.add(value).size > MAX_OBJECTS) return;
    }
  }
  return objects;
}

/** Whether a method has `this.key === …`, the reverse, or `switch (this.key)`. A test for null does not count. */
export function comparesByIdentity({ methodCode }: ClassTraits, key: PropertyKey | undefined): boolean {
  if (typeof key !== 'string') return false;
  const field = `this\\.${escapeName(key)}`;
  const operand = '(?!null\\b|undefined\\b|void\\b)[a-zA-Z_$][\\w$.]*';
  const forms = [
    `${field}\\s*[!=]==?\\s*${operand}`,
    `[^\\w$]${operand}\\s*[!=]==?\\s*${field}(?![\\w$.[]|\\?\\.)`,
    `switch\\s*\\(${field}\\)`,
  ];
  return RegExp(forms.join('|')).test(methodCode);
}
