import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { freePort, ROOT } from '../support/machine.js';
import { nginxPath, startNginx } from '../support/nginx.js';
import { collect, range, startClient, startServer, until } from './support.js';

nginxPath();

const [, DOCUMENTED] = /```nginx\n([^`]+)```/.exec(readFileSync(join(ROOT, 'docs/sockets.md'), 'utf8'));

/** A server behind nginx, and a way to connect as a page that nginx served, or as one from `origin`. */
async function startBehind(locations, options) {
  const far = await startServer({ path: '/rail', ...options });
  const port = await freePort();
  const start = () => startNginx(port, locations.replace(':3000', `:${far.port}`));
  let stop = await start();
  onTestFinished(() => stop());
  const connect = (origin = `http://127.0.0.1:${port}`) =>
    startClient(port, {
      path: '/rail',
      WebSocket: function (url) {
        return new WebSocket(url, { origin });
      },
    });
  async function restart(meanwhile) {
    await stop();
    meanwhile();
    stop = await start();
  }
  return { far, port, connect, restart, refusals: collect(far.rail, 'rail.socket.refused') };
}

test('with the documented configuration a page connects, and loses nothing when nginx is killed', async () => {
  const { far, connect, restart } = await startBehind(DOCUMENTED);
  const near = await connect();
  const exchange = (n) => [near.rail.emit('up.n', n), far.rail.emit('down.n', n)];
  expect(near.client.state).toBe('open');
  range(50).forEach(exchange);
  await restart(() => range(50).forEach((n) => exchange(50 + n)));
  await until(() => [far.up, near.down]).toEqual([range(100), range(100)]);

  far.rail.handle('up.echo', (text) => text);
  expect(await near.rail.request('up.echo', 'x'.repeat(900_000), { timeout: 60_000 })).toHaveLength(900_000);
  expect([near.opens, near.gaps]).toEqual([[{ resumed: false }, { resumed: true }], []]);
});

test("the documented configuration lets in no other site's page", async () => {
  const { connect } = await startBehind(DOCUMENTED);
  expect((await connect('https://other.example')).closes).toMatchObject([{ code: 4403 }]);
});

test.for([
  ['no Host', '', (far) => `127.0.0.1:${far.port}`],
  ['a Host without its port', 'proxy_set_header Host $host;', () => '127.0.0.1'],
])('when nginx passes %s, both ends are told the origin and the Host', async ([, line, hostOf]) => {
  const { far, port, connect, refusals } = await startBehind(DOCUMENTED.replace(/proxy_set_header Host .*/, line));
  const near = await connect();
  const [origin, host] = [`http://127.0.0.1:${port}`, hostOf(far)];
  const reason = `Origin ${origin} is not Host ${host}, nor in 'origins'`;
  expect(near.closes).toEqual([{ code: 4403, reason }]);
  expect(refusals).toMatchObject([{ reason, cause: { code: 'FORBIDDEN_ORIGIN', origin, host } }]);
});

test("a page that is in 'origins' connects whatever the Host", async () => {
  const { connect } = await startBehind(DOCUMENTED.replace(/proxy_set_header Host .*/, ''), {
    origins: ['https://shop.example'],
  });
  expect((await connect('https://shop.example')).client.state).toBe('open');
});
