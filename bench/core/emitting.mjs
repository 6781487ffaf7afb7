/** One contender emitting one payload. This runs in a process, or a browser page, of its own. */
import { contenders } from './contenders.mjs';
import { checkListeners, listeners } from './listeners.mjs';
import { payloads } from './payloads.mjs';

const NAMES = Array.from({ length: 16 }, (_, index) => `area${index}.changed`);

const ROUND_MS = 25;

/** Sets up and warms up, then returns a function that runs a round and gives nanoseconds for each emit. */
export async function emitting({ contender, payload, count, awaited, patterns, warmUp = 400 }) {
  const emitter = await contenders[contender](payload);
  const values = payloads[payload]();
  const callsPerLap = listeners.map(() => 0);
  const [least, most = least] = [count].flat();
  NAMES.forEach((name, place) => {
    for (let offset = 0; offset < least + (place % (most - least + 1)); offset++) {
      const index = (place + offset) % listeners.length;
      emitter.on(patterns ? `area${place}.*` : name, listeners[index]);
      callsPerLap[index]++;
    }
  });
  for (let place = NAMES.length; place < patterns; place++) emitter.on(`area${place}.*`, listeners[0]);

  let next = 0;
  const emitAll = (emits) => {
    for (let index = 0; index < emits; index++) {
      emitter.emit(NAMES[index & 15], values[next]);
      if (++next === values.length) next = 0;
    }
  };
  const awaitAll = async (emits) => {
    for (let index = 0; index < emits; index++)
      await emitter.emitAsync(NAMES[index & 15], values[index % values.length]);
  };

  /** Returns the milliseconds that `laps` laps through the names take. */
  const run = async (laps) => {
    const start = performance.now();
    await (awaited ? awaitAll : emitAll)(laps * NAMES.length);
    const elapsed = performance.now() - start;
    checkListeners(
      callsPerLap.map((calls) => calls * laps),
      values,
    );
    return elapsed;
  };

  let laps = 1;
  for (let spent = 0; spent < warmUp;) {
    const elapsed = Math.max(await run(laps), 0.1);
    spent += elapsed;
    laps = Math.ceil(laps * Math.min(2, ROUND_MS / elapsed));
  }
  return async () => ((await run(laps)) * 1e6) / (laps * NAMES.length);
}
