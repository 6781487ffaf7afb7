import { PGlite } from '@electric-sql/pglite';
import postgres from 'postgres';
import { Rail } from 'rail-bus';
import { emitQuery, installSql, postgresRecords, uninstallSql, type RecordEvents } from 'rail-bus/postgres';

const rail = new Rail<RecordEvents<{ orders: { id: number; status: string } }>>();

rail.attach(postgresRecords(new PGlite(), { tables: ['orders'], hide: { orders: ['card'] }, softDelete: 'gone' }));
rail.attach(postgresRecords(postgres(), { tables: [{ schema: 'sales', name: 'Order', model: 'orders' }] }));

rail.on('db.orders.updated', ({ record, previous }) => record.status.length + (previous?.id ?? 0));
rail.on('rail.db.gap', ({ reason, models }) => {
  const known: 'pruned' | 'reset' = reason;
  // @ts-expect-error: models are names
  const wrong: number[] = models;
  return [known, wrong];
});

export const migration: string[] = [installSql({ tables: ['orders'] }), uninstallSql()];

// @ts-expect-error: tables are required
postgresRecords(new PGlite(), {});
// @ts-expect-error: a URL is not a database
postgresRecords('postgres://localhost', { tables: ['orders'] });
// @ts-expect-error: retention is in milliseconds
postgresRecords(new PGlite(), { tables: ['orders'], retention: '1 day' });

rail.attach(postgresRecords(postgres(), { events: ['order.*'], consumer: 'mail', utc: true }));
export const statement: { text: string; values: string[] } = emitQuery('order.paid', { id: 7 }, { schema: 'rail' });
// @ts-expect-error: events are a list
postgresRecords(new PGlite(), { events: 'order.*' });
