import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';
import { chromium } from 'playwright-core';
import { listen, ROOT } from './machine.js';
import { browserPath } from './programs.js';

const TYPES = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript',
  '.mjs': 'text/javascript',
  '.css': 'text/css',
  '.wasm': 'application/wasm',
};

/** Chromium, unable to resolve any host but this one. */
export const launchBrowser = (...args) =>
  chromium.launch({
    executablePath: browserPath(),
    args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost', ...args],
  });

/**
 * Serves the checkout on loopback, with `pages` (path to text) laid over it and `headers` on every response.
 * `/node_modules/rail-bus/` is the checkout too, as it would be in a user's project.
 */
export async function serveFiles(pages = {}, headers = {}) {
  const server = createServer(async (request, response) => {
    const path = new URL(request.url, 'http://localhost').pathname.replace('/node_modules/rail-bus/', '/');
    const body = pages[path] ?? (await readFile(join(ROOT, path)).catch(() => undefined));
    const status = body !== undefined ? 200 : path === '/favicon.ico' ? 204 : 404;
    response.writeHead(status, { 'content-type': TYPES[extname(path) || '.html'] ?? 'text/plain', ...headers });
    response.end(body);
  });
  const port = await listen(server);
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { server, url: `http://127.0.0.1:${port}`, close };
}
