/** Describes where an object is in a payload. Paths are worked out only for messages, so copying never tracks them. */
import { isObject, partsOf } from './values.js';

export function pathStep(key: PropertyKey): string {
  const text = String(key);
  return text.length > 100 ? '[…]' : typeof key === 'string' && /^\D/.test(key) ? `.${key}` : `[${text}]`;
}

/**
 * Finds up to `limit` objects or functions that `isTarget` accepts, nearest first. Each comes with a path such as
 * `data.order.transaction`. The search runs no getters, and does not look inside a target.
 */
export function findPaths(root: unknown, isTarget: (value: object) => unknown, limit = Infinity): Map<object, string> {
  const found = new Map<object, string>();
  const paths = new Map([[root as object, 'data']]);
  for (const [value, path] of paths) {
    if (isTarget(value)) {
      if (found.set(value, path).size === limit) break;
    } else if (isObject(value)) {
      for (const [key, part] of partsOf(value)) {
        if (Object(part) === part && !paths.has(part as object)) paths.set(part as object, path + pathStep(key));
      }
    }
  }
  return found;
}
