/** The build repeats and minifies the specialized copiers, so only the built files can show that every repetition works. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../../support/machine.js';

/** Runs in a process of its own, because it freezes `Object.prototype`. Returns how many copies it has compared. */
function emitFrequentShape(file) {
  const { deepStrictEqual, notStrictEqual } = require('node:assert');
  const exports = {};
  require('node:vm').compileFunction(require('node:fs').readFileSync(file, 'utf8'), ['exports', 'module'])(exports, {});
  Object.freeze(Object.prototype);

  // There are more objects than copiers. The later payloads have a further key, which the fixed layouts do not fit.
  const payload = (more) => ({
    names: { constructor: 'text', toString: [1] },
    ...Object.fromEntries(Array.from({ length: 40 }, (_, id) => [`part${id}`, { id, tags: ['new'], ...more }])),
  });
  const rail = new exports.Rail();
  const received = [];
  rail.on('saved', (data) => received.push(data));
  let compared = 0;
  for (let count = 0; count < 3000; count++) {
    const data = payload(count < 2500 ? {} : { note: count });
    rail.emit('saved', data);
    for (const copy of [received.pop(), rail.getHistory(1)[0].data]) {
      deepStrictEqual(copy, data);
      for (const key of Object.keys(data).slice(1)) notStrictEqual(copy[key].tags, data[key].tags);
      compared++;
    }
  }
  return compared;
}

test.for(['rail.cjs', 'rail.umd.min.js'])('%s copies a frequent shape exactly, also after it changes', (file) => {
  const program = `process.stdout.write(String((${emitFrequentShape})(${JSON.stringify(join(ROOT, 'dist', file))})))`;
  expect(execFileSync(process.execPath, ['-e', program], { encoding: 'utf8' })).toBe('6000');
});
