import { existsSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { createRunner } from './support/runner.mjs';
import { formatCase } from './support/table.mjs';

const SUITES = ['core', 'browser', 'socket', 'channels', 'orm', 'postgres', 'redis', 'live', 'inspect'];

const USAGE = `Usage: npm run benchmark -- [suite...] [options]

  suite            ${SUITES.join(', ')} or all (default: core)
  --filter TEXT    only the cases whose name holds TEXT
  --rounds N       rounds for each case, in place of its default
  --json           print JSON in place of tables
  --chart FILE     also draw the copying cases as an SVG`;

function readArguments() {
  const string = { type: 'string' };
  const options = {
    filter: string,
    rounds: string,
    chart: string,
    json: { type: 'boolean' },
    help: { type: 'boolean' },
  };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const unknown = positionals.find((suite) => ![...SUITES, 'all'].includes(suite));
  if (unknown) throw new Error(`There is no suite '${unknown}'.`);
  if (values.rounds && !/^[1-9]\d*$/.test(values.rounds)) throw new Error('--rounds takes a whole number above 0.');
  return { ...values, suites: positionals.includes('all') ? SUITES : positionals.length ? positionals : ['core'] };
}

function stop(message, code) {
  console.error(message);
  process.exit(code);
}

let settings;
try {
  settings = readArguments();
} catch (error) {
  stop(`${error.message}\n\n${USAGE}`, 2);
}
if (settings.help) stop(USAGE, 0);
if (!existsSync(new URL('../dist/rail.esm.js', import.meta.url))) stop('Nothing is built. Run: npm run build', 2);

const machine = `${cpus().length} × ${cpus()[0].model}, Node ${process.version}`;
if (!settings.json) console.log(`${machine}\n`);

const cases = [];
for (const suite of settings.suites) {
  const { default: runSuite } = await import(`./${suite}/index.mjs`);
  await runSuite(
    createRunner(settings, (result) => {
      cases.push({ suite, ...result });
      if (!settings.json) console.log(`${formatCase(result)}\n`);
    }),
  );
}

if (!cases.length) stop(`No case matches '${settings.filter}'.`, 2);
if (settings.json) console.log(JSON.stringify({ machine, cases }, null, 2));
if (settings.chart) (await import('./support/chart.mjs')).drawChart(cases, settings.chart);
