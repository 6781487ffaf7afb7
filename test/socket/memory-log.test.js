import fc from 'fast-check';
import { expect, test } from 'vitest';
import { memoryLog } from '../../src/socket/server/memory-log.js';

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
