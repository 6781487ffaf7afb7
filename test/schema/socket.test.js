import * as v from 'valibot';
import { expect, test } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import { validate } from '../../src/schema/index.js';
import { startClient, startServer, until } from '../socket/support.js';

test.for([
  ['Zod', z.object({ pin: z.number() })],
  ['Valibot', v.object({ pin: v.number() })],
  ['Yup', yup.object({ pin: yup.number().required() })],
])('%s: a socket client gets an error for an invalid event, and stays connected', async ([, schema]) => {
  const far = await startServer();
  far.rail.use('up.*', validate({ 'up.pin': schema }, { strict: true }));
  const [near, other] = [await startClient(far.port), await startClient(far.port, { auth: 'bob' })];

  near.rail.emit('up.pin', { pin: 1 });
  near.rail.emit('up.pin', { pin: 'hunter2' });
  near.rail.emit('up.undeclared');
  near.rail.emit('up.pin', { pin: 2 });

  const invalid = { code: 'INVALID_PAYLOAD', event: 'up.pin', issues: [{ path: ['pin'] }] };
  await until(() => near.errors).toMatchObject([invalid, { code: 'UNDECLARED_EVENT' }]);
  await until(() => far.up).toEqual([{ pin: 1 }, { pin: 2 }]);
  expect(JSON.stringify([near.errors[0], near.errors[0].message])).not.toContain('hunter2');
  await expect(near.rail.request('up.pin', { pin: 'hunter2' })).rejects.toMatchObject(invalid);
  expect([near.closes, other.errors, far.errors]).toEqual([[], [], []]);
});
