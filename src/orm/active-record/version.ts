import { unsupportedVersion } from '../bridge/model-checks.js';

/** Neither library tells its version, so one is known by the methods that the adapter builds on. */
export function checkMethods(target: any, name: string, methods: readonly string[], supported: string): void {
  const missing = methods.find((method) => typeof target[method] !== 'function');
  if (missing) unsupportedVersion(`a version whose ${name} has no ${missing}()`, supported);
}
