/** Live queries that are written with Drizzle, Kysely and Prisma. */
import { and, eq, ilike } from 'drizzle-orm';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle as onPglite } from 'drizzle-orm/pglite';
import { drizzle as onPostgresJs } from 'drizzle-orm/postgres-js';
import { expect, onTestFinished, test } from 'vitest';
import { installPackage } from '../../../support/packages.js';
import { connect, until } from '../../support.js';
import { DRIVERS, useDrivers } from './support.js';

installPackage(new URL('../libraries', import.meta.url), '--ignore-scripts');
const { createPrismaClient, Kysely, PostgresDialect } = await import('../libraries/index.js');

const database = useDrivers();

const DRIZZLE = { pg: onPg, 'postgres.js': onPostgresJs, PGlite: onPglite };

const users = pgTable('users', { id: text(), name: text(), passwordHash: text('password_hash') });
const members = pgTable('members', { userId: text('user_id'), project: integer() });
const issues = pgTable('issues', { id: integer(), project: integer(), title: text(), assignee: text() });

test.for(DRIVERS)(
  'Drizzle on %s keeps a join live in its nested shape, and cannot select a hidden field',
  async (driver) => {
    const db = await database(driver);
    const drizzle = DRIZZLE[driver];
    const query = ({ user }, { search }, connection) =>
      drizzle(connection)
        .select({ id: issues.id, assignee: { name: users.name } })
        .from(issues)
        .innerJoin(members, and(eq(members.project, issues.project), eq(members.userId, user.tenant)))
        .leftJoin(users, eq(users.id, issues.assignee))
        .where(ilike(issues.title, `%${search}%`))
        .orderBy(issues.title);
    const people = { query: (_peer, _params, connection) => drizzle(connection).select().from(users) };
    const tab = await connect(await db.serve({ orders: { query }, people }));
    const list = tab.open('orders', { search: 'E' });
    expect(await list.rows()).toEqual([{ id: 1, assignee: { name: 'Bob' } }]);
    await db.exec(`UPDATE issues SET title = 'cake' WHERE id = 2; UPDATE users SET name = 'Bo'`);
    expect(await list.rows()).toEqual([
      { id: 2, assignee: null },
      { id: 1, assignee: { name: 'Bo' } },
    ]);
    await expect(tab.open('people').synced()).rejects.toMatchObject({ code: 'HIDDEN_FIELD' });
  },
);

test('Kysely runs several statements on the connection, and keeps a count live', async () => {
  const db = await database();
  async function query({ user }, _, connection) {
    const kysely = new Kysely({
      dialect: new PostgresDialect({ pool: { connect: async () => connection, end: async () => {} } }),
    });
    const member = await kysely.selectFrom('members').selectAll().where('user_id', '=', user.tenant).executeTakeFirst();
    const counts = kysely.selectFrom('issues').select(({ fn }) => fn.countAll().as('open'));
    return member && counts.where('project', '=', member.project).execute();
  }
  const list = (await connect(await db.serve({ orders: { query } }))).open();
  expect(await list.rows()).toEqual([{ open: '2' }]);
  await db.exec('INSERT INTO issues VALUES (4, 1)');
  expect(await list.rows()).toEqual([{ open: '3' }]);
  await db.exec('DELETE FROM members');
  await until(list.code).toBe('FORBIDDEN');
});

test("Prisma's own client works through watch, and is refused without it", async () => {
  const db = await database();
  const prisma = createPrismaClient(db.url);
  onTestFinished(() => prisma.$disconnect());
  const query = (_, { project }) => prisma.issues.findMany({ where: { project }, orderBy: { title: 'asc' } });
  const watch = (_, { project }) => ({ issues: { project } });
  const tab = await connect(await db.serve({ orders: { query, watch }, unwatched: { query } }));
  const list = tab.open('orders', { project: 1 });
  expect(await list.ids()).toEqual([2, 1]);
  await prisma.issues.update({ where: { id: 3 }, data: { project: 1 } });
  expect(await list.ids()).toEqual([2, 3, 1]);
  await expect(tab.open('unwatched', { project: 1 }).synced()).rejects.toMatchObject({ code: 'UNWATCHED_TABLE' });
});
