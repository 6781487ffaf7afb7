/** Warns, once for each class, when the bus passes an object by reference on its own judgement. */
import { traitsOfInstance } from '../../copy/classify/class-traits.js';
import { isGuess } from '../../copy/classify/reasons.js';
import { findPaths } from '../../copy/paths.js';
import type { SharedObjects } from '../../copy/traversal.js';
import { peek, typeNameOf } from '../../copy/values.js';
import type { BusState } from '../state.js';
import { warn } from './error-reporting.js';

/** A bus remembers this many classes. After that it stops warning, because classes are being made on the fly. */
const MAX_WARNED = 1000;

const RUNTIME_MODULES = ['events', 'stream', 'net', 'http', 'fs', 'tls', 'crypto', 'child_process', 'worker_threads'];

/** Node's sockets, streams and timers are platform handles too, but reflection cannot tell them from library classes. */
function isRuntimeClass(value: object): boolean {
  const runtime = (globalThis as any).process;
  const name = typeNameOf(value);
  const { methods } = traitsOfInstance(value);
  if (methods.has('hasRef') && (name === 'Timeout' || name === 'Immediate')) return true;
  // A mixin can give a library's class the `constructor` of EventEmitter, so only the prototype identifies a class.
  const isExportedBy = (id: string): boolean =>
    runtime?.getBuiltinModule?.(id)?.[name]?.prototype === Object.getPrototypeOf(value);
  return methods.has('emit') && RUNTIME_MODULES.some(isExportedBy);
}

/** Identifies the class of an object. Plain objects have none, so they are told apart by their tag and reason. */
function classOf(value: object, reason: string): unknown {
  const prototype = Object.getPrototypeOf(value);
  const type = prototype?.constructor;
  if (!type || type === Object) return typeNameOf(value) + reason;
  // A class that got its `constructor` from a mixin must not pass for the mixin's class.
  return peek(prototype, 'constructor') ? prototype : type;
}

export function warnOfGuesses(bus: BusState, event: string, data: unknown, shared: SharedObjects): void {
  let paths: Map<object, string> | undefined;
  for (const [value, reason] of shared) {
    if (!isGuess(reason)) continue;
    const warned = (bus.warned ??= new Set());
    const type = classOf(value, reason);
    if (warned.has(type) || warned.size === MAX_WARNED) continue;
    warned.add(type);
    if (isRuntimeClass(value)) continue;
    paths ??= findPaths(data, (found) => shared.has(found));
    warn(
      bus,
      `'${event}' passes ${paths.get(value) ?? 'data'} (${typeNameOf(value)}) by reference, because ${reason}. ` +
        `Listeners can change the original. Pick it with the 'share' option to accept this, or with 'copy' to copy it.`,
    );
  }
}
