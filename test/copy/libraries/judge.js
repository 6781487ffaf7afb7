/** Sends a specimen across a bus, and reports how it arrived and whether the bus warned about it. */

const expecting = (arrives) => (name, run) => ({ name, arrives, run });

/** Each listener gets its own copy, and there is no warning. */
export const isolated = expecting('isolated');
/** Each listener gets its own copy, but some part of it is shared, and a warning says so. */
export const partlyShared = expecting('isolated with a warning');
/** Listeners get the original, and a warning says so. */
export const shared = expecting('shared with a warning');
/** Listeners get the original. It is the platform's or cannot change, so there is no warning. */
export const sharedQuietly = expecting('shared');

export const SETTINGS = { 'by default': {}, 'with no history': { history: 0 }, frozen: { clone: 'freeze' } };

/**
 * A specimen calls `send(value, use)`. Two listeners then each call `use` with what they receive, the second after the
 * first has finished or while it is waiting. Resolves with one of the verdicts above, or with what went wrong.
 */
export async function judge(Rail, options, specimen, world) {
  const verdicts = new Set();
  const uses = [];
  const warnings = [];
  const logger = { log() {}, error: console.error, warn: (text) => warnings.push(text) };
  const send = (value, use) => {
    const rail = new Rail({ ...options, logger });
    const received = [];
    for (const turn of [1, 2]) {
      rail.on('specimen', (data) => {
        received.push(data.value);
        uses.push((async () => use(data.value, turn))());
      });
    }
    rail.emit('specimen', { value });
    const [first, second] = received;
    const isSeparate = first !== value && second !== value && (first !== second || Object.isFrozen(first));
    verdicts.add(first === value && second === value ? 'shared' : isSeparate ? 'isolated' : 'half shared');
    return Promise.all(uses);
  };
  try {
    await specimen.run(send, { ...world, isFrozen: options.clone === 'freeze' });
    await Promise.all(uses);
  } catch (error) {
    return `${[...verdicts]}, and then: ${error.message}`;
  }
  world?.onWarnings?.(warnings);
  return uses.length ? [...verdicts].join() + (warnings.length ? ' with a warning' : '') : 'never sent';
}
