/**
 * Ten listeners, written out because the engine treats closures of one function as the same callee.
 * Each reads its data and keeps it, so that no copy can be optimised away.
 */
const calls = new Float64Array(10);
const kept = new Array(10).fill(null);

function hear(index, data) {
  if (data.id > 0) calls[index]++;
  kept[index] = data;
}

export const listeners = [
  (data) => hear(0, data),
  (data) => hear(1, data),
  (data) => hear(2, data),
  (data) => hear(3, data),
  (data) => hear(4, data),
  (data) => hear(5, data),
  (data) => hear(6, data),
  (data) => hear(7, data),
  (data) => hear(8, data),
  (data) => hear(9, data),
];

/** Throws unless each listener ran as often as `expected` says and holds one of `values`. Then it starts over. */
export function checkListeners(expected, values) {
  const texts = values.map((value) => JSON.stringify(value));
  expected.forEach((count, index) => {
    if (calls[index] !== count) throw new Error(`Listener ${index} ran ${calls[index]} times, not ${count}.`);
    if (count && !texts.includes(JSON.stringify(kept[index]))) throw new Error(`Listener ${index} got the wrong data.`);
  });
  calls.fill(0);
}
