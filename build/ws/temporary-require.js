import module from 'node:module';

const isLent = !('require' in globalThis);

if (isLent) globalThis.require = module.createRequire(process.execPath);

export function takeBack() {
  if (isLent) delete globalThis.require;
}
