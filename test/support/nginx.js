import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startProcess } from './machine.js';
import { findOrInstall, lookIn, PATH } from './programs.js';

export const nginxPath = () =>
  findOrInstall({
    setting: 'RAIL_NGINX',
    find: () => lookIn([...PATH, '/usr/sbin'], ['nginx']),
    debian: ['nginx'],
    advice: 'sudo apt-get install nginx (macOS: brew install nginx)',
  });

/** Runs nginx on a loopback port, with `locations` in its one server block. Returns a function that stops it. */
export async function startNginx(port, locations) {
  const folder = mkdtempSync(join(tmpdir(), 'rail-nginx-'));
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`);
  // One process, so that nothing outlives it. It names its event method once it has bound its port.
  const config = `
    daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log off; ${paths.join(' ')} server { listen 127.0.0.1:${port}; ${locations} } }`;
  writeFileSync(join(folder, 'nginx.conf'), config);
  const stop = await startProcess(nginxPath(), ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], 'event method');
  return () => stop('SIGKILL').then(() => rmSync(folder, { recursive: true, force: true }));
}
