import { RailError, type Rail, type RailModule } from '../index.js';
import { checkOption } from '../util/option-checks.js';

/**
 * Detaches a module, and attaches `fake` under its name. Returns a function that removes the fake. If `real` is a
 * module rather than a name, that function also attaches it again.
 *
 * @example
 * ```ts
 * import { Rail, type RailModule } from 'rail-bus';
 * import { swap } from 'rail-bus/testing';
 *
 * declare const payments: RailModule;
 *
 * const rail = new Rail().attach(payments);
 * const restore = swap(rail, payments, { connect: (bus) => void bus.handle('card.charge', () => ({ paid: true })) });
 * restore();
 * ```
 */
export function swap<Events extends object = any>(
  rail: Rail<Events>,
  real: string | RailModule<Events>,
  fake: Partial<RailModule<Events>>,
): () => void {
  checkOption(fake && typeof fake === 'object', 'fake', 'an object such as { connect(rail) {} }');
  const name = typeof real === 'string' ? real : real?.name;
  if (!rail.detach(name)) {
    const attached = rail.getModules().join(', ') || 'none';
    throw new RailError('MISSING_MODULE', `Cannot swap '${name}', which is not attached. Attached: ${attached}`);
  }

  let swapped = true;
  const restore = (): void => {
    // If the bus has closed, the fake is already gone, and the real module must not be attached again.
    if (swapped && rail.detach(name) && typeof real !== 'string') rail.attach(real);
    swapped = false;
  };
  try {
    rail.attach({
      name,
      requires: fake.requires,
      connect: (bus, scope) => fake.connect?.(bus, scope),
      disconnect: (bus) => fake.disconnect?.(bus),
    });
  } catch (cause) {
    if (typeof real !== 'string') rail.attach(real);
    throw cause;
  }
  return restore;
}
