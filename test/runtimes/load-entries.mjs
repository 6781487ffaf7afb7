/** Imports and requires each entry named on the command line, and prints the names that each form exports. */
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const loaded = {};
for (const entry of process.argv.slice(2)) {
  loaded[entry] = { imported: Object.keys(await import(entry)).sort(), required: Object.keys(require(entry)).sort() };
}
console.log(JSON.stringify(loaded));
