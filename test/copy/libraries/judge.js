/** Sends a specimen across a bus, and says how it arrived. */

export const isolated = (name, run) => ({ name, arrives: 'isolated', run });
export const shared = (name, run) => ({ name, arrives: 'shared', run });

export const SETTINGS = { 'by default': {}, 'with no history': { history: 0 }, frozen: { clone: 'freeze' } };

/**
 * A specimen calls `send(value, use)`: two listeners each `use` what they get, the second after the first has finished
 * or while the first is waiting. Resolves to 'isolated', 'shared', or what went wrong.
 */
export async function judge(Rail, options, specimen, world) {
  const verdicts = new Set();
  const uses = [];
  const send = (value, use) => {
    const rail = new Rail(options);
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
  return uses.length ? [...verdicts].join() : 'never sent';
}
