import { DataSource, EntitySchema, In } from 'typeorm';
import { expect, onTestFinished, test } from 'vitest';
import { typeormRecords } from '../../../src/orm/typeorm/index.js';
import { useDatabases } from '../support/database.js';
import { targetNamed } from '../support/targets.js';
import { expectEach, failureOf } from '../support/listen.js';

const target = targetNamed('typeorm on postgres');
const startWith = useDatabases();

const id = { type: 'integer', primary: true, generated: true };
const Login = new EntitySchema({ name: 'Login', columns: { user: { type: 'text' }, password: { type: 'text' } } });
const Team = new EntitySchema({ name: 'Team', columns: { id, title: { type: 'text' } } });
const Member = new EntitySchema({
  name: 'Member',
  columns: {
    id,
    roles: { type: 'text', transformer: { to: (roles) => roles?.join(), from: (text) => text?.split(',') } },
  },
  embeddeds: { login: { schema: Login } },
  relations: {
    team: { type: 'many-to-one', target: 'Team', cascade: true },
    follows: { type: 'many-to-many', target: 'Team', joinTable: { name: 'follow' } },
  },
});

async function start(options) {
  const started = await startWith(target, options, {}, { entities: [Team, Member] });
  return { ...started, source: started.db.orm, manager: started.db.orm.manager };
}

test('cascades, embedded objects, transformers, foreign keys and junction rows arrive as plain data', async () => {
  const { source, manager, rows, events } = await start();
  await rows('DROP TABLE orders, posts, seats, visits');
  await source.synchronize();
  const member = await manager.save(Member, {
    roles: ['a', 'b'],
    login: { user: 'u', password: 'p' },
    team: { title: 'T' },
  });
  await manager.save(Member, { id: member.id, team: null, follows: [member.team] });
  await manager.save(Member, { id: member.id, follows: [] });

  const record = { id: 1, roles: ['a', 'b'], login: { user: 'u' }, teamId: 1 };
  const link = { memberId: 1, teamId: 1 };
  expect(events.map(({ event, record }) => [event, record])).toEqual([
    ['db.team.created', { id: 1, title: 'T' }],
    ['db.member.created', record],
    ['db.follow.created', link],
    ['db.member.updated', { ...record, teamId: null }],
    ['db.follow.deleted', link],
  ]);
  expect(events[3].changed).toEqual(['teamId']);
});

test('statements by key give row events, and any looser condition gives bulk', async () => {
  const { manager, heard } = await start();
  await manager.insert('Post', [{ title: 'A' }, { title: 'B' }, { title: 'C' }]).then(heard);
  await manager.update('Post', 1, { title: 'D' });
  await manager.softDelete('Post', { id: In([2]), title: 'B' });
  await manager.restore('Post', 2);
  await manager
    .createQueryBuilder()
    .update('Post')
    .set({ title: 'C' })
    .where({ id: 3 })
    .orWhere({ title: 'C' })
    .execute();
  await manager.createQueryBuilder().delete().from('Post').where('id = 3').execute();
  await manager.delete('Post', [1, 99]);
  expect(heard()).toEqual([
    'post.updated D',
    'post.deleted B',
    'post.restored B',
    'post.bulk update',
    'post.bulk delete',
    'post.deleted D',
  ]);
});

test('listeners: false and reload: false hide no write', async () => {
  const { manager, events } = await start();
  await manager.save('Order', { title: 'A' }, { listeners: false, reload: false });
  expect(events).toMatchObject([{ id: 1, record: { title: 'A', total: 0 } }]);
});

test('an insert from a select is bulk, unless it inserts nothing', async () => {
  const { manager, heard } = await start();
  const copy = () =>
    manager
      .createQueryBuilder()
      .insert()
      .into('Post', ['title'])
      .valuesFromSelect((select) => select.select('o.title').from('Order', 'o'))
      .execute();
  await copy();
  await manager.insert('Order', { title: 'A' });
  await copy();
  expect(heard()).toEqual(['order.created A', 'post.bulk create']);
});

test('a query runner is followed through one transaction after another', async () => {
  const { source, heard } = await start();
  const runner = source.createQueryRunner();
  for (const [title, end] of [
    ['A', 'rollbackTransaction'],
    ['B', 'commitTransaction'],
  ]) {
    await runner.startTransaction('SERIALIZABLE');
    await runner.manager.insert('Order', { title });
    await runner[end]();
  }
  await runner.manager.insert('Order', { title: 'C' });
  await runner.release();
  expect(heard()).toEqual(['order.created B', 'order.created C']);
});

test('the writes of another data source are not emitted', async () => {
  const { url, heard } = await start();
  const other = await target.open(url);
  onTestFinished(() => other.close());
  await other.create('Order', { title: 'A' });
  await other.truncate('Seat');
  expect(heard()).toEqual([]);
});

test('events continue after the data source is initialized again', async () => {
  const { source, manager, heard } = await start();
  await source.destroy().then(() => source.initialize());
  await manager.save('Order', { title: 'A' });
  expect(heard()).toEqual(['order.created A']);
});

test('a data source that is not initialized, or not one at all, is refused', async () => {
  const { rail, url } = await start(null);
  expect(failureOf(() => rail.attach(typeormRecords(new DataSource({ type: 'postgres', url })))).code).toBe(
    'NOT_INITIALIZED',
  );
  expect(failureOf(() => typeormRecords(undefined)).code).toBe('INVALID_OPTION');
});

test('each kind of write emits the before-events and events that the docs list', async () => {
  const { rail, db } = await startWith(target);
  const [orders, posts] = ['Order', 'Post'].map((name) => db.orm.getRepository(name));
  const post = await posts.save({ title: 'A' });
  await expectEach(rail, [
    [() => orders.insert({ title: 'A' }), 'creating created'],
    [() => orders.upsert({ title: 'A', total: 1 }, ['title']), 'creating updated'],
    [() => orders.save({ id: 1, total: 2 }), 'updating updated'],
    [() => orders.save({ id: 1, total: 3 }, { listeners: false }), 'updated'],
    [() => orders.update(1, { total: 4 }), 'updated'],
    [() => orders.increment({ id: 1 }, 'total', 1), 'updated'],
    [() => orders.increment({ title: 'A' }, 'total', 1), 'bulk'],
    [() => orders.delete(1), 'deleted'],
    [() => posts.softRemove(post), 'deleting deleted'],
    [() => posts.recover(post), 'restored'],
    [() => posts.softDelete(1), 'deleted'],
    [() => posts.restore(1), 'restored'],
    [() => posts.remove(post), 'deleting deleted'],
    [() => posts.clear(), 'bulk'],
  ]);
});
