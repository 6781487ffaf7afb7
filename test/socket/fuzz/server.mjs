// A server that relays, answers and keeps all that it is sent, with default limits, and watches what that costs it.
import { Rail } from 'rail-bus';
import { socketServer } from 'rail-bus/socket/server';

const rail = new Rail();
const server = socketServer({
  port: 0,
  authenticate: async (token) =>
    (token === 'ann' || token?.name === 'eve') && { id: token.user ?? token.name ?? token },
  accept: ['up.*', 'room.*.say'],
  publish: 'down.*',
  channels: { 'room.{id}': (_, { id }) => id !== 'secret' },
  allow: (peer, event, data) => data !== 'hidden',
});
rail.on('up.relay', (data) => rail.emit('down.relay', data));
rail.on('up.count', (n) => rail.emit('down.count', n));
rail.handle('up.echo', (data) => data);
const textOf = (length) => Buffer.alloc(Math.min(length, 1e6), 'x').toString();
rail.handle('up.large', textOf);
rail.handle('up.later', (length) => new Promise((resolve) => setTimeout(resolve, 50, length)).then(textOf));
const kept = [];
rail.handle('up.never', (data) => new Promise((resolve) => kept.push(data, resolve)));

/** Faults of the server's own, as opposed to its refusals. */
const faults = [];
rail.on('rail.error', ({ cause }) => {
  if (cause?.name !== 'RailError' && faults.length < 10) faults.push(`${cause?.stack ?? cause}`.slice(0, 1000));
});

let refusal;
rail.on('rail.socket.refused', ({ reason, cause }) => (refusal = cause?.code ?? reason));

// Processor time, which a busy machine does not stretch.
const spent = ({ user, system } = process.cpuUsage()) => (user + system) / 1000;
let stall = 0;
let last = spent();
setInterval(() => {
  stall = Math.max(stall, spent() - last);
  last = spent();
}, 2);

process.on('message', (wish) => {
  if (wish === 'refusal') return process.send(refusal);
  if (wish === 'time') process.send({ stall, faults: faults.splice(0) });
  else {
    // The first only marks buffers for release.
    globalThis.gc();
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    process.send(heapUsed + external);
  }
  [stall, last] = [0, spent()];
});
process.on('disconnect', () => process.exit());

await rail.attach(server).ready();
process.send(server.port);
