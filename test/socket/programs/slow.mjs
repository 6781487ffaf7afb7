// A server with default limits whose responder keeps its data and never answers.
import { Rail } from 'rail-bus';
import { socketServer } from 'rail-bus/socket/server';

const rail = new Rail();
const server = socketServer({ port: 0, authenticate: (id) => ({ id }), accept: 'up.*' });
const kept = [];
rail.handle('up.slow', (data) => new Promise(() => kept.push(data)));
rail.handle('up.heap', () => {
  globalThis.gc();
  return { started: kept.length, bytes: process.memoryUsage().heapUsed };
});
process.on('disconnect', () => process.exit());

await rail.attach(server).ready();
process.send(server.port);
