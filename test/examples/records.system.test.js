import { expect, test } from 'vitest';
import { run } from '../support/machine.js';

const node = async (file) =>
  (await run(process.execPath, [file], { env: { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined } }))
    .trim()
    .split('\n');

test('the audit log has what was committed while it was down, without the password', async () => {
  expect(await node('examples/audit-log.js')).toEqual([
    'db.users.created {"id":1,"email":"first@example.com","role":"member"}',
    'db.users.updated role: member -> admin',
    'db.users.deleted {"id":1,"email":"first@example.com","role":"admin"}',
  ]);
});

test('the cache survives a rollback, and is invalidated by an update or a truncate', async () => {
  expect(await node('examples/cache-invalidation.js')).toEqual([
    'first read { price: 10, cached: false }',
    'after a rollback { price: 10, cached: true }',
    'after an update { price: 12, cached: false }',
    'after a truncate { price: null, cached: false }',
  ]);
});
