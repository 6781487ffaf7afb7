import { afterAll, onTestFinished } from 'vitest';
import { listen } from './listen.js';
import { servers } from './servers.js';

/** Runs the servers that the test file needs. The returned function gives a test empty tables, an ORM and a bus. */
export function useDatabases() {
  const running = {};
  afterAll(() => Promise.all(Object.values(running).map(async (server) => (await server).stop())));

  /** With `options` null, nothing is attached. `more` goes to the ORM's own options. */
  return async function start(target, options = {}, railOptions = {}, more = {}) {
    const server = await (running[target.server] ??= servers[target.server]());
    await server.reset();
    const db = await target.open(server.url, more);
    onTestFinished(() => db.close());
    const bus = listen(railOptions);
    if (options) bus.rail.attach(db.records(options));
    const { rows, url } = server;
    const titles = async () => (await rows('SELECT title FROM orders ORDER BY id')).map(({ title }) => title);
    return { db, rows, titles, url, ...bus };
  };
}
