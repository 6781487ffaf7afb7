import { unsupportedVersion } from '../bridge/model-checks.js';

/** Neither library reports its version, so this checks for the methods that the adapter relies on. */
export function checkMethods(target: any, name: string, methods: readonly string[], supported: string): void {
  const missing = methods.find((method) => typeof target[method] !== 'function');
  if (missing) unsupportedVersion(`a version whose ${name} has no ${missing}()`, supported);
}
