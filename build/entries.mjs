export const CORE = 'src/index.ts';
export const POLYFILL = 'src/polyfill.ts';

/** The core and the polyfill in one script-tag file. */
export const LEGACY = 'src/legacy.ts';

/**
 * The adapters. Each becomes `dist/<name>.js`, `dist/<name>.cjs` and an export of the package; one with
 * `umd` also becomes the script-tag add-on `dist/rail.<umd>.umd.min.js`. With `standalone`, `dist/<name>.js`
 * imports nothing, so that it loads by URL, and the package's export is `dist/<name>/index.js`.
 */
export const adapters = [
  { name: 'socket', input: 'src/socket/index.ts', umd: 'socket', standalone: true },
  { name: 'socket/server', input: 'src/socket/server/index.ts' },
  { name: 'stonyx', input: 'src/stonyx/index.ts', umd: 'stonyx' },
  { name: 'stonyx/server', input: 'src/stonyx/server/index.ts' },
  { name: 'orm', input: 'src/orm/index.ts', umd: 'orm' },
  { name: 'orm/sequelize', input: 'src/orm/sequelize/index.ts' },
  { name: 'orm/typeorm', input: 'src/orm/typeorm/index.ts' },
  { name: 'orm/stonyx', input: 'src/orm/stonyx/index.ts' },
  { name: 'orm/ninots', input: 'src/orm/ninots/index.ts' },
  { name: 'orm/neko', input: 'src/orm/neko/index.ts' },
  { name: 'postgres', input: 'src/postgres/index.ts', umd: 'postgres' },
  { name: 'live', input: 'src/live/index.ts', umd: 'live', standalone: true },
  { name: 'live/server', input: 'src/live/server/index.ts' },
  { name: 'react', input: 'src/react/index.ts', umd: 'react' },
  { name: 'redis', input: 'src/redis/index.ts' },
  { name: 'schema', input: 'src/schema/index.ts', umd: 'schema' },
  { name: 'flow', input: 'src/flow/index.ts', umd: 'flow' },
  { name: 'schedule', input: 'src/schedule/index.ts', umd: 'schedule' },
  { name: 'testing', input: 'src/testing/index.ts', umd: 'testing' },
  { name: 'inspect', input: 'src/inspect/index.ts', umd: 'inspect' },
];
