import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { startServer } from '../socket/support.js';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { denoPath, engineEnv } from '../support/engines.js';
import { ROOT, run } from '../support/machine.js';
import { installPackage } from '../support/packages.js';
import { talk } from './talk.js';

const TOOLS = installPackage(new URL('tools', import.meta.url), '--ignore-scripts');
const tool = createRequire(join(TOOLS, 'package.json'));

const SEEN = ['é', 7, 8, 'NO_RESPONDER', true];

/** A module that talks to the server, with the core and the client from these addresses. */
const program = (core, client) => `
  import { Rail, RailError } from '${core}';
  import { socketClient } from '${client}';
  (${talk})({ Rail, RailError, socketClient }, '${url}').then((seen) => console.log(JSON.stringify(seen)));`;

let url;

beforeEach(async () => {
  const far = await startServer({ origins: '*' });
  far.rail.handle('up.echo', (data) => (far.rail.emit('down.echo', data), data));
  url = `ws://127.0.0.1:${far.port}`;
});

function createFolder(files) {
  const folder = mkdtempSync(join(tmpdir(), 'rail-place-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

/** A project that has Rail installed. */
function createProject(files) {
  const folder = createFolder({ 'package.json': '{}', ...files });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/rail-bus'), 'junction');
  return folder;
}

async function bundle(source, options) {
  const entryPoints = [join(createProject({ 'main.js': source }), 'main.js')];
  const { outputFiles, warnings } = await tool('esbuild').build({
    entryPoints,
    bundle: true,
    write: false,
    ...options,
  });
  expect(warnings).toEqual([]);
  return outputFiles[0].text;
}

/** Runs a bundle where it can find no package. */
const runAlone = (name, code) => run(process.execPath, [name], { cwd: createFolder({ [name]: code }) });

async function serve(pages) {
  const files = await serveFiles(pages);
  onTestFinished(files.close);
  return files.url;
}

test('the client for URLs is one file', () => {
  expect(readFileSync(join(ROOT, 'dist/socket.js'), 'utf8')).not.toMatch(/^import |\bimport\(|^export .* from /m);
});

test('a page runs the client with no bundler and no import map, and from an esbuild bundle', async () => {
  const site = await serve({
    '/plain.html': `<meta charset="utf-8"><script type="module">${program('/dist/rail.esm.js', '/dist/socket.js')}</script>`,
    '/bundled.html': '<script src="/bundle.js"></script>',
    '/bundle.js': await bundle(program('rail-bus', 'rail-bus/socket'), { platform: 'browser' }),
  });
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  for (const name of ['plain', 'bundled']) {
    const page = await browser.newPage();
    const printed = new Promise((resolve, reject) => page.on('console', resolve).on('pageerror', reject));
    await page.goto(`${site}/${name}.html`);
    expect((await printed).text()).toBe(JSON.stringify(SEEN));
  }
});

test('Deno loads the client by URL, and needs no permission but the network', async () => {
  const site = await serve();
  const cwd = createFolder({ 'main.js': program(`${site}/dist/rail.esm.js`, `${site}/dist/socket.js`) });
  const flags = ['--no-lock', '--quiet', '--allow-net=127.0.0.1', '--allow-import=127.0.0.1'];
  const env = { ...engineEnv, DENO_DIR: join(cwd, 'cache'), NO_PROXY: '127.0.0.1' };
  expect(JSON.parse(await run(denoPath(), ['run', ...flags, 'main.js'], { cwd, env }))).toEqual(SEEN);
});

test('an esbuild bundle that imports only matcher leaves the bus out', async () => {
  const code = await bundle("import { matcher } from 'rail-bus'; console.log(matcher('a.*')('a.b'));", {
    minify: true,
  });
  expect(await runAlone('main.js', code)).toBe('true\n');
  expect(code.length).toBeLessThan(5000);
});

test.for([
  ['a browser', { platform: 'browser' }, 'browser.js'],
  ['React Native', { platform: 'neutral', conditions: ['react-native'] }, 'browser.js'],
  ['Node', { platform: 'node' }, 'node.js'],
])('a bundle for %s gets its WebSocket class from isomorphic-ws', async ([, options, file]) => {
  const code = await bundle("export { socketClient } from 'rail-bus/socket';", { format: 'esm', ...options });
  expect(code).toContain(`isomorphic-ws/${file}`);
  expect(code.includes('ws/lib/websocket.js')).toBe(file === 'node.js');
});

test('the client runs under Jest with jsdom', async () => {
  const config = { testEnvironment: tool.resolve('jest-environment-jsdom'), transform: {}, testTimeout: 120_000 };
  const cwd = createProject({
    'jest.config.json': JSON.stringify({ ...config, cacheDirectory: '<rootDir>/cache', watchman: false }),
    'talk.test.js': `
      const entries = { ...require('rail-bus'), ...require('rail-bus/socket') };
      test('talks', async () => expect(await (${talk})(entries, '${url}')).toEqual(${JSON.stringify(SEEN)}));`,
  });
  const report = await run(process.execPath, [tool.resolve('jest/bin/jest'), '--runInBand', '--json'], { cwd });
  expect(JSON.parse(report)).toMatchObject({ success: true, numPassedTests: 1 });
});

test.for([
  ['esm', 'main.mjs'],
  ['cjs', 'main.cjs'],
])('an esbuild %s bundle for Node runs the client and the server', async ([format, name]) => {
  const options = { platform: 'node', format };
  const client = await bundle(program('rail-bus', 'rail-bus/socket'), options);
  expect(JSON.parse(await runAlone(name, client))).toEqual(SEEN);

  const server = `
    import { Rail } from 'rail-bus';
    import { socketServer } from 'rail-bus/socket/server';
    const server = socketServer({ port: 0, authenticate: () => true });
    const rail = new Rail().attach(server);
    rail.ready().then(() => console.log(server.port > 0, 'require' in globalThis)).then(() => rail.close());`;
  expect(await runAlone(name, await bundle(server, options))).toBe('true false\n');
});

test('a WebSocket class that the program has installed globally is used', async () => {
  const count = `const Own = WebSocket; globalThis.WebSocket = function (url) { console.log('own'); return new Own(url); };`;
  const cwd = createProject({ 'main.mjs': count + program('rail-bus', 'rail-bus/socket') });
  const flags = 'WebSocket' in globalThis ? [] : ['--experimental-websocket'];
  expect(await run(process.execPath, [...flags, 'main.mjs'], { cwd })).toBe(`own\n${JSON.stringify(SEEN)}\n`);
});
