import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Sender } from 'ws';
import { SHORT_TEXT, textFrame } from '../../../src/socket/server/connection/text-frame.js';
import { FlushScheduler, FrameBatcher } from '../../../src/socket/server/outbound/frame-batcher.js';
import { range } from '../support.js';

test('a short text is framed exactly as ws frames it, also when it is repeated', () => {
  const options = { fin: true, opcode: 1, mask: false, readOnly: false, rsv1: false };
  const lengths = fc.constantFrom(0, 1, 41, 42, 62, 63, 125, 126, 127, SHORT_TEXT);
  const property = fc.property(fc.constantFrom('a', 'é', '€', '😀'), lengths, (character, length) => {
    const text = character.repeat(length / character.length);
    const expected = Buffer.concat(Sender.frame(Buffer.from(text), options));
    expect([textFrame(text).equals(expected), textFrame(text).equals(expected)]).toEqual([true, true]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a message in every tick shares frames, keeps its order, and leaves as soon as the stream pauses', async () => {
  const frames = [];
  const sink = { write: (frame) => frames.push(JSON.parse(frame)), newPosition() {}, hasBufferRoom: () => true };
  const batcher = new FrameBatcher({ frameBytes: 2 ** 20, unackedBytes: 2 ** 22 }, new FlushScheduler(), sink);
  for (const n of range(5000)) {
    batcher.send(`${n}`);
    await new Promise(setImmediate);
  }
  for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
  expect(frames.flat()).toEqual(range(5000));
  expect(frames.length).toBeLessThan(5000);
});
