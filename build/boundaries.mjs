/** What each folder of src/ may import besides itself. ESLint enforces this, and docs/architecture.md explains it. */
import { readdirSync } from 'node:fs';

const BASICS = ['index.ts', 'internal', 'util'];
const SIZE_ESTIMATE = 'copy/size';

const ALLOWED = {
  copy: ['internal/symbols.ts'],
  core: ['internal/symbols.ts', 'internal/core-hooks.ts', 'copy'],

  // Libraries that several adapters use. None imports an adapter.
  util: ['index.ts'],
  internal: [...BASICS, 'records/types.ts'],
  codec: BASICS,
  records: BASICS,
  delivery: [...BASICS, 'codec'],
  net: [...BASICS, 'codec'],

  // Adapters. Only `live`, `react` and `stonyx` name another one.
  flow: [...BASICS, 'delivery/retry', SIZE_ESTIMATE],
  inspect: BASICS,
  schedule: BASICS,
  schema: BASICS,
  testing: [...BASICS, 'codec'],
  orm: [...BASICS, 'records'],
  postgres: [...BASICS, 'codec', 'delivery', 'records'],
  redis: [...BASICS, 'codec', 'delivery'],
  socket: [...BASICS, 'codec', 'delivery', 'net'],
  stonyx: [...BASICS, 'delivery', 'net', 'socket/client/types.ts', 'socket/server/types.ts'],
  live: [...BASICS, 'codec', 'delivery', 'net', 'records', 'socket/client/types.ts', 'socket/server/types.ts'],
  react: [...BASICS, 'live/client', 'socket/client/types.ts'],
};

/** The zones for `import-x/no-restricted-paths`. A folder that is not listed above may import nothing else. */
export function importZones() {
  const folders = readdirSync(new URL('../src', import.meta.url), { withFileTypes: true });
  return folders
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => ({
      target: `./src/${name}`,
      from: './src',
      except: [...new Set([name, ...(ALLOWED[name] ?? [])])].map((path) => `./${path}`),
      message: `build/boundaries.mjs lists what src/${name} may import.`,
    }));
}
