// `ws` is CommonJS. In an ES module bundle for Node, esbuild leaves its `require('events')` to a global `require`, which
// does not exist there. Importing this file defines that global, until `removeRequire` is called.
import module from 'node:module';

const temporary = module.createRequire(process.execPath);

if (!('require' in globalThis)) globalThis.require = temporary;

export function removeRequire() {
  if (globalThis.require === temporary) delete globalThis.require;
}
