/** The contenders. Each loads only its own libraries, and gives an object with `on` and `emit`. */
import { literalCopiers } from './payloads.mjs';

const create = async (library, options) => new (await library).default(options);

const rail = (options) => create(import('rail-bus'), options);
const bareRail = () => rail({ clone: false, history: 0 });
const eventemitter2 = (options) => create(import('eventemitter2'), options);

/** eventemitter3, with one copy for each listener. The loop is the cheapest way to write that. */
async function copying(copy) {
  const emitter = await create(import('eventemitter3'));
  const lists = new Map();
  return {
    on(name, listener) {
      if (!lists.has(name)) {
        const list = [];
        lists.set(name, list);
        emitter.on(name, (data) => {
          for (let index = 0; index < list.length; index++) list[index](copy(data));
        });
      }
      lists.get(name).push(listener);
    },
    emit: (name, data) => emitter.emit(name, data),
  };
}

export const contenders = {
  Rail: () => rail(),
  'Rail, history: 0': () => rail({ history: 0 }),
  'Rail, frozen': () => rail({ clone: 'freeze' }),
  'Rail, no copies': bareRail,
  klona: async () => copying((await import('klona')).klona),
  rfdc: async () => copying((await import('rfdc')).default()),
  lodash: async () => copying((await import('./libraries/copiers.mjs')).cloneDeep),
  'fast-copy': async () => copying((await import('./libraries/copiers.mjs')).fastCopy),
  structuredClone: () => copying((data) => structuredClone(data)),
  'hand-written literal': (payload) => copying(literalCopiers[payload]),
  eventemitter3: () => create(import('eventemitter3')),
  'node:events': () => create(import('node:events')),
  tseep: async () => new (await import('tseep')).EventEmitter(),
  EventEmitter2: () => eventemitter2(),
  'EventEmitter2, wildcard': () => eventemitter2({ wildcard: true, maxListeners: 0 }),
  async emittery() {
    const emitter = await create(import('emittery'));
    return Object.assign(emitter, { emitAsync: emitter.emit });
  },
};
