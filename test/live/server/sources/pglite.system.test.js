import { PGlite } from '@electric-sql/pglite';
import { expect, onTestFinished, test } from 'vitest';
import { postgresRecords } from '../../../../src/postgres/index.js';
import { ORDERS } from '../../database.js';
import { connect, serve, until } from '../../support.js';

test('on PGlite a list follows commits, and shows nothing of a transaction that is open in the shared session', async () => {
  const db = new PGlite();
  onTestFinished(() => db.close());
  await db.exec(ORDERS);
  const far = await serve(postgresRecords(db, { tables: ['orders'] }), { orders: {} });
  const tab = await connect(far);

  await db.exec(`BEGIN; INSERT INTO orders VALUES (4, 'a', 'uncommitted')`);
  const list = tab.open();
  await until(() => far.live.stats.loads).toBeGreaterThan(0);
  await db.exec('ROLLBACK');
  expect(await list.ids()).toEqual([1, 2]);

  await db.transaction((tx) => tx.exec(`UPDATE orders SET tenant = CASE tenant WHEN 'a' THEN 'b' ELSE 'a' END`));
  expect(await list.ids()).toEqual([3]);
  expect(tab.wire).not.toContain('uncommitted');
});
