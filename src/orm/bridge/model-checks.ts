/** Checks of the ORM and the models that a user names. */
import { RailError } from '../../index.js';
import { checkOption } from '../../util/option-checks.js';

export function unknownModel(name: unknown, known: readonly string[]): never {
  throw new RailError('UNKNOWN_MODEL', `There is no model '${String(name)}'. Known: ${known.join(', ') || 'none'}`);
}

export function unsupportedVersion(found: string, supported: string): never {
  throw new RailError('UNSUPPORTED_VERSION', `Cannot follow the writes of ${found}. Use ${supported}`);
}

export function checkModelList(models: unknown): void {
  checkOption(models === undefined || Array.isArray(models), 'models', 'a list');
}

/** Checks the model classes of an active-record library, and returns them without duplicates. */
export function checkModelClasses<Class>(classes: readonly Class[], library: string): Class[] {
  checkOption(Array.isArray(classes), 'models', `a list of ${library} model classes`);
  for (const candidate of classes as any[]) {
    if (['save', 'delete'].every((method) => typeof candidate?.prototype?.[method] === 'function')) continue;
    throw new RailError('UNKNOWN_MODEL', `'${String(candidate?.name ?? candidate)}' is not a ${library} model class`);
  }
  return [...new Set(classes)];
}
