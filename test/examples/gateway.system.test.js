import { once } from 'node:events';
import { serve } from '@hono/node-server';
import { Rail } from 'rail-bus';
import { expect, onTestFinished, test } from 'vitest';
import { gateway } from '../../examples/gateway/gateway.js';
import { freePort, ROOT, startProcess } from '../support/machine.js';

const callerOf = (port) => async (route, body) => {
  const [method, path] = route.split(' ');
  const response = await fetch(`http://127.0.0.1:${port}${path}`, {
    method,
    body: typeof body === 'object' ? JSON.stringify(body) : body,
  });
  const text = await response.text();
  return { status: response.status, body: text && JSON.parse(text), retryAfter: response.headers.get('retry-after') };
};

async function startExample(settings) {
  const PORT = await freePort();
  const options = { cwd: ROOT, env: { ...process.env, PORT, ...settings } };
  const stop = await startProcess(process.execPath, ['examples/gateway/main.js'], `http://127.0.0.1:${PORT}`, options);
  onTestFinished(() => stop());
  return callerOf(PORT);
}

test('routes become requests, with parsed path, query and body', async () => {
  const call = await startExample();
  expect(await call('POST /books', { title: ' Dune ' })).toMatchObject({ status: 201, body: { id: 1, title: 'Dune' } });
  await call('POST /books', { title: 'Emma' });
  expect((await call('GET /books?limit=1')).body).toEqual([{ id: 1, title: 'Dune' }]);
  // The id in the path wins over the one in the body.
  expect((await call('PUT /books/2', { id: 1, title: 'Kim' })).body).toEqual({ id: 2, title: 'Kim' });
  expect(await call('DELETE /books/1')).toMatchObject({ status: 204, body: '' });
  expect(await call('GET /books')).toMatchObject({ status: 200, body: [{ id: 2, title: 'Kim' }] });
});

test('error codes become statuses', async () => {
  const call = await startExample();
  await call('POST /books', { title: 'Dune' });
  for (const [route, body, status, code] of [
    ['POST /books', '{"title":', 400, 'BAD_BODY'],
    ['POST /books', [], 400, 'BAD_BODY'],
    ['GET /books/9', undefined, 404, 'NOT_FOUND'],
    ['GET /films', undefined, 404, 'NOT_FOUND'],
    ['POST /books', { title: 'Dune' }, 409, 'CONFLICT'],
    ['POST /books', { title: 'x'.repeat(70_000) }, 413, 'TOO_LARGE'],
  ]) {
    expect(await call(route, body), route).toMatchObject({ status, body: { code } });
  }
});

test('invalid data gives each path, and none of the values', async () => {
  const call = await startExample();
  const { status, body } = await call('PUT /books/first', { title: ['hunter2'] });
  expect([status, body.issues.map(({ path }) => path)]).toEqual([422, [['id'], ['title']]]);
  expect(JSON.stringify(body)).not.toMatch(/first|hunter2/);
});

test('a caller over the limit is told when to retry, and invalid requests count', async () => {
  const call = await startExample({ RATE_LIMIT: 2 });
  expect([(await call('GET /books')).status, (await call('GET /books/first')).status]).toEqual([200, 422]);
  const { status, body, retryAfter } = await call('GET /books');
  expect([status, body.code]).toEqual([429, 'RATE_LIMITED']);
  expect(Number(retryAfter)).toSatisfy((seconds) => Number.isInteger(seconds) && seconds >= 1 && seconds <= 60);
});

test("a missing, stuck or failing responder is the server's fault, whose details go to rail.error alone", async () => {
  const rail = new Rail();
  const errors = [];
  rail.on('rail.error', ({ error }) => errors.push(error));
  rail.handle('stuck', () => new Promise(() => {}));
  rail.handle('failing', () => Promise.reject(new Error('The disk is full')));
  const routes = { 'GET /missing': 'missing', 'GET /stuck': 'stuck', 'GET /failing': 'failing' };
  const server = serve({ fetch: gateway(rail, routes, { timeout: 20 }).fetch, hostname: '127.0.0.1', port: 0 });
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  const call = callerOf(server.address().port);

  expect([(await call('GET /missing')).status, (await call('GET /stuck')).status]).toEqual([503, 504]);
  const { status, body } = await call('GET /failing');
  expect([status, body]).toEqual([500, { code: 'INTERNAL', message: 'Something went wrong' }]);
  expect(errors).toEqual(['The disk is full']);
});
