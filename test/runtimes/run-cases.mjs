// Runs the behaviour cases on the package as this runtime resolves it. With `polyfill`, in its presence.
import { runCases } from '../core/cases/index.js';

const args = process.argv.slice(2);

async function main() {
  if (args.includes('polyfill')) await import('../../dist/polyfill.js');
  const api = await import(args[0]);
  const outcome = await runCases(api);
  console.log(JSON.stringify({ ...outcome, structuredClone: typeof structuredClone }));
}

main();
