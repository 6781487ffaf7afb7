import { RailError, type Rail } from '../index.js';
import { checkKeys, checkOption } from '../util/option-checks.js';
import { buildGraph, toMermaid } from './graph.js';
import { InspectorStore } from './event-store.js';
import { createMask } from './mask.js';
import { createObserver } from './observer.js';
import { mountPanel } from './panel/mount.js';
import type { Inspector, InspectorOptions } from './types.js';
import { isObject } from '../util/values.js';

const MAX_LIMIT = 100_000;
const THEMES = ['auto', 'light', 'dark'];

/**
 * Returns a module that records the events, listener calls and errors of a bus. It is not a listener, so it does not
 * change the result of `emit`.
 *
 * @example
 * ```ts
 * import { Rail } from 'rail-bus';
 * import { inspector } from 'rail-bus/inspect';
 *
 * const inspect = inspector();
 * const rail = new Rail().attach(inspect);
 * rail.emit('order.placed', { id: 7 });
 * console.log(inspect.metrics().events, inspect.graph());
 * ```
 */
export function inspector(options: InspectorOptions = {}): Inspector {
  checkOption(isObject(options), 'options', 'an object');
  checkKeys(options, ['name', 'limit', 'mask']);
  const { name = 'inspector', limit = 1000, mask = [] } = options;
  checkOption(typeof name === 'string' && name, 'name', 'a non-empty string');
  checkOption(
    Number.isInteger(limit) && limit >= 0 && limit <= MAX_LIMIT,
    'limit',
    `an integer from 0 to ${MAX_LIMIT}`,
  );

  const masking = createMask(mask);
  const store = new InspectorStore(limit);
  const panels = new Set<() => void>();
  let bus: Rail | undefined;

  const graph = () =>
    buildGraph(store.counter, bus?.getEvents() ?? {}, bus?.getModules().filter((module) => module !== name) ?? []);

  return {
    name,
    connect(rail) {
      if (bus)
        throw new RailError('ALREADY_ATTACHED', `'${name}' watches '${bus.name}'. Make an inspector for each bus`);
      bus = rail;
      rail.observe(createObserver(store, masking));
    },
    disconnect() {
      bus = undefined;
      for (const unmount of panels) unmount();
    },
    graph: () => toMermaid(graph()),
    metrics: () => store.counter.metrics(),
    mount(element, settings = {}) {
      const container = element as Element | null | undefined;
      checkOption(container?.ownerDocument?.defaultView && container.appendChild, 'element', 'an element of a page');
      checkOption(isObject(settings), 'options', 'an object');
      checkKeys(settings, ['theme']);
      const { theme = 'auto' } = settings;
      checkOption(THEMES.includes(theme), 'theme', `'auto', 'light' or 'dark'`);

      const remove = mountPanel(container, theme, { store, graph, title: () => bus?.name ?? 'not attached' });
      const unmount = (): void => {
        if (panels.delete(unmount)) remove();
      };
      panels.add(unmount);
      return unmount;
    },
  };
}
