import fc from 'fast-check';
import { expect, test } from 'vitest';
import { memoryLog, weightOf } from '../../../../src/socket/server/log/memory-log.js';

const text = fc.string({ unit: 'binary' });
const optional = fc.option(text, { nil: undefined });
const entry = fc.record({ id: text, event: text, data: text, origin: optional, audience: optional });

test('from any position the log gives back exactly what follows, or says that it cannot', async () => {
  const count = fc.integer({ min: 1, max: 30 });
  const property = fc.asyncProperty(
    fc.array(fc.array(entry, { minLength: 1 })),
    count,
    count,
    async (batches, logEvents, limit) => {
      const log = memoryLog({ logEvents, logBytes: Infinity, logAge: 60_000 });
      const followed = [];
      const { epoch } = await log.open({ entries: (entries) => followed.push(...entries) });
      for (const batch of batches) await log.append(batch);
      log.close();
      expect(followed).toMatchObject(batches.flat().map((each, index) => ({ ...each, offset: `${index + 1}` })));

      const oldest = followed.length - logEvents;
      for (let offset = 0; offset <= followed.length + 1; offset++) {
        const isKept = offset >= oldest && offset <= followed.length;
        const expected = isKept ? followed.slice(offset, offset + limit) : undefined;
        expect(await log.read({ epoch, offset: `${offset}` }, limit)).toEqual(expected);
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test('long runs of small entries among large ones come back whole, up to the limit in bytes', async () => {
  const large = entry.map((each) => ({ ...each, data: each.data.padEnd(20_000, '"') }));
  const runs = fc.array(fc.tuple(fc.oneof({ arbitrary: entry, weight: 4 }, large), fc.integer({ min: 1, max: 300 })));
  const property = fc.asyncProperty(runs, fc.integer({ min: 1000, max: 300_000 }), async (given, logBytes) => {
    const log = memoryLog({ logEvents: Infinity, logBytes, logAge: 600_000 });
    const followed = [];
    const { epoch } = await log.open({ entries: (entries) => followed.push(...entries) });
    for (const [each, length] of given) {
      await log.append(Array.from({ length }, (_, index) => ({ ...each, id: `${each.id}${index}` })));
      let oldest = followed.length;
      for (let room = logBytes; oldest && (room -= weightOf(followed[oldest - 1])) >= 0;) oldest--;
      const kept = await log.read({ epoch, offset: `${oldest}` }, Infinity);
      expect(JSON.stringify(kept)).toBe(JSON.stringify(followed.slice(oldest)));
      expect(await log.read({ epoch, offset: `${oldest - 1}` }, 1)).toBeUndefined();
    }
    log.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 30 });
});
