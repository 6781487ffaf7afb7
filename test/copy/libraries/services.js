/** Objects of Prisma, MikroORM and cloud SDKs. `url` is that of a PostgreSQL database, and nothing else is contacted. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { deleteApp, initializeApp } from '@firebase/app';
import * as firestore from '@firebase/firestore';
import { EntitySchema, MikroORM, wrap } from '@mikro-orm/postgresql';
import { PrismaPg } from '@prisma/adapter-pg';
import { createClient } from '@supabase/supabase-js';
import { DataTypes, Sequelize } from 'sequelize';
import WebSocket from 'ws';
import { equal, ok } from '../../core/cases/kit.js';
import { isolated, partlyShared, shared } from './judge.js';
import { withItems } from './server.js';

const PRISMA_SCHEMA = `
  generator client {
    provider = "prisma-client-js"
    output   = "./client"
  }
  datasource db {
    provider = "postgresql"
  }
  model items {
    id Int @id
  }`;

function generatePrismaClient() {
  const modules = fileURLToPath(new URL('node_modules', import.meta.url));
  const cwd = join(modules, '.prisma-test');
  mkdirSync(cwd, { recursive: true });
  writeFileSync(join(cwd, 'schema.prisma'), PRISMA_SCHEMA);
  // `generate` never runs the schema engine, and naming any file as that engine stops Prisma from downloading it.
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  execFileSync(process.execPath, [join(modules, 'prisma/build/index.js'), 'generate'], { cwd, env, stdio: 'pipe' });
  return createRequire(import.meta.url)(join(cwd, 'client'));
}

const { Prisma, PrismaClient } = generatePrismaClient();

const withPrisma = (url, action) =>
  withItems(url, async (pool, ids) => {
    const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) });
    await action(prisma, ids).finally(() => prisma.$disconnect());
  });

class Item {}
const itemSchema = new EntitySchema({
  class: Item,
  tableName: 'items',
  properties: { id: { type: 'number', primary: true } },
});

const withMikroOrm = (url, action) =>
  withItems(url, async (pool, ids) => {
    const orm = await MikroORM.init({ clientUrl: url, entities: [itemSchema], ensureDatabase: false });
    await action(orm.em.fork(), ids).finally(() => orm.close());
  });

/** Firestore connects only for a read or a write, and these specimens do neither. */
async function withFirestore(action) {
  const app = initializeApp({ projectId: 'demo' });
  await action(firestore.getFirestore(app)).finally(() => deleteApp(app));
}

/** An S3 client whose requests end in `paths` instead of on the network. */
const s3Client = (paths) =>
  new S3Client({
    region: 'local',
    endpoint: 'http://127.0.0.1',
    defaultsMode: 'standard',
    forcePathStyle: true,
    credentials: { accessKeyId: 'test', secretAccessKey: 'test' },
    requestHandler: {
      handle: async ({ path }) => (
        paths.push(path),
        { response: { statusCode: 200, headers: {}, body: Readable.from([]) } }
      ),
    },
  });

const supabaseClient = () =>
  createClient('http://127.0.0.1', 'key', {
    auth: { autoRefreshToken: false, persistSession: false },
    realtime: { transport: WebSocket },
    global: { fetch: async () => Response.json([{ id: 1 }]) },
  });

export const specimens = [
  shared('a Prisma transaction', (send, { url }) =>
    withPrisma(url, async (prisma, ids) => {
      const undone = prisma.$transaction(
        async (tx) => {
          await send(tx, (got, turn) => got.items.create({ data: { id: 3 + turn } }));
          throw new RangeError(`${await tx.items.count()} rows`);
        },
        { timeout: 60_000, maxWait: 60_000 },
      );
      equal([await undone.catch((error) => error.message), await ids()], ['5 rows', [1, 2, 3]]);
    }),
  ),
  shared('a Prisma client, an extended one, and a model of one', (send, { url }) =>
    withPrisma(url, async (prisma) => {
      await send(prisma, async (got) => equal(await got.items.count(), 3));
      await send(prisma.$extends({}), async (got) => equal(await got.items.count(), 3));
      await send(prisma.items, async (got) => equal(await got.count(), 3));
    }),
  ),
  isolated('a Prisma row with a computed field', (send, { url }) =>
    withPrisma(url, async (prisma) => {
      const label = { needs: { id: true }, compute: ({ id }) => `item ${id}` };
      const row = await prisma.$extends({ result: { items: { label } } }).items.findUnique({ where: { id: 2 } });
      await send(row, (got) => equal(got, { id: 2, label: 'item 2' }));
    }),
  ),
  isolated('a Prisma Decimal and SQL fragment', (send, { url }) =>
    withPrisma(url, async (prisma) => {
      await send(new Prisma.Decimal('1.5'), (got) => equal(`${got.add(1)}`, '2.5'));
      await send(Prisma.sql`SELECT id FROM items WHERE id = ${2}`, async (sql) =>
        equal(await prisma.$queryRaw(sql), [{ id: 2 }]),
      );
    }),
  ),
  shared('a managed MikroORM entity', (send, { url }) =>
    withMikroOrm(url, async (em, ids) => {
      await send(await em.findOneOrFail(Item, 2), (got) => (equal(wrap(got).toObject(), { id: 2 }), em.remove(got)));
      await em.flush();
      equal(await ids(), [1, 3]);
    }),
  ),
  shared('a MikroORM entity manager and repository', (send, { url }) =>
    withMikroOrm(url, async (em, ids) => {
      await send(em, (got, turn) => got.create(Item, { id: 3 + turn }));
      await send(em.getRepository(Item), (got, turn) => got.create({ id: 5 + turn }));
      await em.flush();
      equal(await ids(), [1, 2, 3, 4, 5, 6, 7]);
    }),
  ),
  partlyShared('a Sequelize model instance with an included association', (send, { url }) =>
    withItems(url, async () => {
      const sequelize = new Sequelize(url, { logging: false, define: { timestamps: false } });
      const Row = sequelize.define('item', { id: { type: DataTypes.INTEGER, primaryKey: true } });
      Row.belongsTo(Row, { as: 'twin', foreignKey: 'id' });
      const row = await Row.findByPk(2, { include: 'twin' }).finally(() => sequelize.close());
      await send(row, (got) => (equal(got.toJSON(), { id: 2, twin: { id: 2 } }), got.twin.setDataValue('id', 9)));
    }),
  ),
  shared('a Firestore document reference and query', (send) =>
    withFirestore(async (database) => {
      const reference = firestore.doc(database, 'users/ann');
      await send(reference, (got) => ok(firestore.refEqual(got, reference)));
      const query = firestore.query(reference.parent, firestore.limit(1));
      await send(query, (got) => ok(firestore.queryEqual(got, query)));
    }),
  ),
  isolated('a Firestore timestamp and point', async (send) => {
    for (const value of [firestore.Timestamp.fromMillis(5), new firestore.GeoPoint(1, 2)]) {
      await send(value, (got) => ok(got.isEqual(value)));
    }
  }),
  shared('an S3 client', async (send) => {
    const paths = [];
    await send(s3Client(paths), (got) => got.send(new PutObjectCommand({ Bucket: 'files', Key: 'a', Body: 'text' })));
    equal(paths, ['/files/a', '/files/a']);
  }),
  shared('an S3 command', async (send) => {
    const paths = [];
    await send(new PutObjectCommand({ Bucket: 'files', Key: 'a', Body: 'text' }), (got) => s3Client(paths).send(got));
    equal(paths, ['/files/a', '/files/a']);
  }),
  shared('a Supabase client and query', async (send) => {
    await send(supabaseClient(), async (got) => equal((await got.from('items').select()).data, [{ id: 1 }]));
    await send(supabaseClient().from('items').select(), async (got) => equal((await got).data, [{ id: 1 }]));
  }),
];
