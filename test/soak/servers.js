import { freePort, startProcess } from '../support/machine.js';
import { startProxy } from '../support/proxy.js';

/** A server process that reaches its stores through proxies of its own. It gets its port, then `argsOf` their ports. */
export async function startServer(program, stores, argsOf) {
  const proxies = await Promise.all(stores.map(({ port }) => startProxy(port)));
  const port = await freePort();
  const launch = () =>
    startProcess(process.execPath, [program, port, ...argsOf(proxies.map(({ port }) => port))], 'ready');
  let end = await launch();
  const server = {
    port,
    proxies,
    restarting: undefined,
    killAndRestart() {
      server.restarting = end('SIGKILL').then(async () => {
        end = await launch();
        server.restarting = undefined;
      });
    },
    async close() {
      await server.restarting;
      await Promise.all([end('SIGKILL'), ...proxies.map((proxy) => proxy.close())]);
    },
  };
  return server;
}
