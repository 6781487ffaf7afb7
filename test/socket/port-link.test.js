import { describe, expect, onTestFinished, test } from 'vitest';
import { portLink } from '../../src/socket/index.js';
import { collect, createBus, until } from './support.js';

function link(port, options) {
  const bus = createBus();
  onTestFinished(() => void setImmediate(() => port.close()));
  bus.rail.attach(portLink({ port, send: 'job.*', receive: 'job.*', ...options }));
  return { ...bus, heard: collect(bus.rail, '*') };
}

function linkPair() {
  const { port1, port2 } = new MessageChannel();
  return [link(port1), link(port2)];
}

describe('portLink', () => {
  test('listed events are sent in order and never echoed, even if the other side attaches late', async () => {
    const { port1, port2 } = new MessageChannel();
    const a = link(port1, { send: '*' });
    a.rail.emit('job.a', new Date(1));
    a.rail.emit('other', 0);
    port1.postMessage('not for the bus');
    await new Promise((resolve) => port2.on('message', resolve));
    const b = link(port2);
    await until(() => b.heard).toEqual([new Date(1)]);
    b.rail.emit('job.b', 2);
    await until(() => a.heard).toEqual([new Date(1), 0, 2]);
    expect([a.errors, b.errors]).toEqual([[], []]);
  });

  test('requests work in both directions, and one without a responder is not sent back', async () => {
    const [a, b] = linkPair();
    a.rail.handle('job.a', (n) => n + 1);
    b.rail.handle('job.b', () => Promise.reject(Object.assign(new Error('No'), { code: 'MINE' })));
    expect(await b.rail.request('job.a', 1)).toBe(2);
    await expect(a.rail.request('job.b')).rejects.toMatchObject({ code: 'MINE', message: 'No' });
    await expect(a.rail.request('job.c')).rejects.toMatchObject({ code: 'NO_RESPONDER' });
  });

  test('a request fails when the other side detaches', async () => {
    const [a, b] = linkPair();
    b.rail.handle('job.a', () => void b.rail.detach('port'));
    await expect(a.rail.request('job.a')).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
  });

  test('an event that cannot be encoded, overflows the queue or is still queued at a detach is reported', async () => {
    const a = link(new MessageChannel().port1, { limits: { queueEvents: 1, workTime: 5 } });
    await expect(a.rail.request('job.a')).rejects.toMatchObject({ code: 'NOT_SENT' });
    for (const data of [{ run() {} }, 1, 2]) a.rail.emit('job.a', data);
    a.rail.detach('port');
    expect(a.errors.map(({ code }) => code)).toEqual(['INVALID_PAYLOAD', 'OVERFLOW', 'NOT_SENT']);
  });

  test('on a BroadcastChannel every other bus receives an event, and the one with a responder answers', async () => {
    const [a, b, c] = [0, 1, 2].map(() => link(new BroadcastChannel('port-test')));
    c.rail.handle('job.ask', () => new Promise((resolve) => setTimeout(resolve, 20, 'c')));
    a.rail.emit('job.a', 1);
    expect(await a.rail.request('job.ask', 2)).toBe('c');
    await until(() => [a.heard, b.heard, c.heard]).toEqual(Array(3).fill([1, 2]));
  });

  test('it speaks version 1, and reports any other', async () => {
    const { port1, port2 } = new MessageChannel();
    const posted = [];
    port2.on('message', (message) => posted.push(message));
    const a = link(port1);
    a.rail.emit('job.a', { n: 1 }, { id: 'e1' });
    for (const rail of [2, 1]) port2.postMessage({ rail, message: ['welcome'] });
    await until(() => posted).toEqual([
      { rail: 1, message: ['hello'] },
      { rail: 1, message: ['event', 'e1', 'job.a', '{"n":1}'] },
    ]);
    expect(a.errors).toMatchObject([{ code: 'UNSUPPORTED_VERSION' }]);
  });
});
