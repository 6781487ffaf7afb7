/** `npm run soak -- [--seed N] [--transactions N] [--kills N]` */
import { parseArgs } from 'node:util';
import { soak } from './soak.js';

const DEFAULTS = { seed: '1', transactions: '30000', kills: '12' };

const options = Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: value }]);
const settings = {};
for (const [name, text] of Object.entries(parseArgs({ options: Object.fromEntries(options) }).values)) {
  if (!/^\d+$/.test(text)) throw new Error(`--${name} takes a whole number, not '${text}'.`);
  settings[name] = Number(text);
}

const onProgress = (done) => console.error(`${done} of ${settings.transactions} transactions; killing a server`);
const result = await soak({ ...settings, onProgress });
console.log(result);
if (Object.values(result.faults).some(Boolean)) {
  console.error('FAILED: not every client got every committed change once and in order.');
  process.exitCode = 1;
} else console.log('Every client got every committed change once and in order, and nothing else.');
