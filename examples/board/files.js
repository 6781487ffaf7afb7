/** Serves the page and Rail's script-tag builds. */
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { extname } from 'node:path';

const TYPES = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript', '.svg': 'image/svg+xml' };
const BUILDS = ['rail.umd.min.js', 'rail.socket.umd.min.js', 'rail.live.umd.min.js', 'rail.inspect.umd.min.js'];

const folder = new URL('public/', import.meta.url);
const { resolve } = createRequire(import.meta.url);
const files = new Map([
  ...readdirSync(folder).map((name) => [`/${name}`, new URL(name, folder)]),
  ...BUILDS.map((name) => [`/${name}`, resolve(`rail-bus/dist/${name}`)]),
]);

export function serveFile(request, response) {
  const path = request.url.split('?')[0].replace(/^\/$/, '/index.html');
  if (!files.has(path)) return response.writeHead(404).end('Not found');
  response.writeHead(200, {
    'content-type': `${TYPES[extname(path)]}; charset=utf-8`,
    'content-security-policy': "default-src 'self'",
  });
  response.end(readFileSync(files.get(path)));
}
