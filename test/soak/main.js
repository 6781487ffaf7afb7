/** `npm run soak -- [lists] [events] [--seed N] [--transactions N] [--kills N]` */
import { parseArgs } from 'node:util';

const DEFAULTS = { seed: '1', transactions: '30000', kills: '12' };

const PROMISES = {
  lists: 'every list equalled the database, and showed only whole transactions of its own tenant',
  events: 'every client got every committed change once and in order, and nothing else',
};

const options = Object.entries(DEFAULTS).map(([name, value]) => [name, { type: 'string', default: value }]);
const { values, positionals } = parseArgs({ options: Object.fromEntries(options), allowPositionals: true });
const settings = {};
for (const [name, text] of Object.entries(values)) {
  if (!/^\d+$/.test(text)) throw new Error(`--${name} takes a whole number, not '${text}'.`);
  settings[name] = Number(text);
}

for (const name of positionals.length ? positionals : Object.keys(PROMISES)) {
  if (!Object.hasOwn(PROMISES, name)) throw new Error(`There is no soak '${name}'. Use lists or events.`);
  const { soak } = await import(`./${name}/soak.js`);
  const onProgress = (done) => console.error(`${name}: ${done} of ${settings.transactions} transactions`);
  const result = await soak({ ...settings, onProgress });
  console.log(result);
  if (Object.values(result.faults).some(Boolean)) {
    console.error(`FAILED to show that ${PROMISES[name]}.`);
    process.exitCode = 1;
  } else console.log(`Passed: ${PROMISES[name]}.`);
}
