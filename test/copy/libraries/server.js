/** Objects of a server. `url` is that of a PostgreSQL database. */
import { createServer } from 'node:http';
import { once } from 'node:events';
import { createHash, createSecretKey } from 'node:crypto';
import { Writable } from 'node:stream';
import { transformSync } from '@babel/core';
import presetEnv from '@babel/preset-env';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import knex from 'knex';
import Koa from 'koa';
import { Kysely, PostgresDialect } from 'kysely';
import mongoose from 'mongoose';
import { Model } from 'objection';
import pg from 'pg';
import pino from 'pino';
import { DataTypes, literal, Op, Sequelize } from 'sequelize';
import { DataSource, EntitySchema, In } from 'typeorm';
import winston from 'winston';
import { z } from 'zod';
import { equal, ok } from '../../core/cases/kit.js';
import { isolated, partlyShared, shared, sharedQuietly } from './judge.js';

/** Runs `action` with a pool, and a table `items` that holds the ids 1 to 3. */
export async function withItems(url, action) {
  const pool = new pg.Pool({ connectionString: url });
  await pool.query(
    'DROP TABLE IF EXISTS items; CREATE TABLE items (id int PRIMARY KEY); INSERT INTO items VALUES (1), (2), (3)',
  );
  const ids = async () => (await pool.query('SELECT id FROM items ORDER BY id')).rows.map(({ id }) => id);
  await action(pool, ids).finally(() => pool.end());
}

const withSequelize = (url, action) =>
  withItems(url, async (pool, ids) => {
    const sequelize = new Sequelize(url, { logging: false });
    const Item = sequelize.define('item', { id: { type: DataTypes.INTEGER, primaryKey: true } }, { timestamps: false });
    await action(Item, ids).finally(() => sequelize.close());
  });

const withTypeOrm = (url, action) =>
  withItems(url, async (pool, ids) => {
    const entity = new EntitySchema({ name: 'items', columns: { id: { type: Number, primary: true } } });
    const source = await new DataSource({ type: 'postgres', url, entities: [entity] }).initialize();
    await action(source, ids).finally(() => source.destroy());
  });

const withKnex = (url, action) =>
  withItems(url, async (pool, ids) => {
    const database = knex({ client: 'pg', connection: url });
    await action(database, ids).finally(() => database.destroy());
  });

/** Serves one request with `handler`, and returns the response's text. */
async function served(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    return await (await fetch(`http://127.0.0.1:${server.address().port}/orders`)).text();
  } finally {
    server.close().closeAllConnections();
  }
}

const sink = (lines) => new Writable({ write: (line, encoding, done) => done(null, lines.push(JSON.parse(line))) });

const items = pgTable('items', { id: integer() });

export const specimens = [
  shared('a Sequelize transaction', (send, { url }) =>
    withSequelize(url, async (Item, ids) => {
      let committed = 0;
      await Item.sequelize.transaction((outer) =>
        send(outer, (transaction, turn) => {
          transaction.afterCommit(() => committed++);
          return Item.create({ id: 3 + turn }, { transaction });
        }),
      );
      equal([committed, await ids()], [2, [1, 2, 3, 4, 5]]);
    }),
  ),
  isolated('a Sequelize filter with operators', (send, { url }) =>
    withSequelize(url, async (Item, ids) => {
      await send({ [Op.or]: [{ id: 1 }, { id: { [Op.gt]: literal('2') } }] }, (where) => Item.destroy({ where }));
      equal(await ids(), [2]);
    }),
  ),
  isolated('a Sequelize model instance', (send, { url }) =>
    withSequelize(url, async (Item, ids) => {
      const item = await Item.findByPk(2);
      await send(item, async (got) => {
        equal(got.toJSON(), { id: 2 });
        await got.destroy();
        got.setDataValue('id', 9);
      });
      equal([item.id, await ids()], [2, [1, 3]]);
    }),
  ),
  shared('a Mongoose document', async (send) => {
    const User = mongoose.models.User ?? mongoose.model('User', new mongoose.Schema({ visits: [Number] }));
    const user = new User();
    await send(user, (got, turn) => (got.visits.push(turn), ok(got.isModified('visits'))));
    equal(user.toObject().visits, [1, 2]);
  }),
  shared('a Knex query builder', (send, { url }) =>
    withKnex(url, (database) =>
      send(database('items').where('id', '>', 2), async (query) => equal(await query.clone(), [{ id: 3 }])),
    ),
  ),
  isolated('a pg interval of zero length', (send, { url }) =>
    withItems(url, async (pool) => {
      const { rows } = await pool.query("SELECT interval '0' AS span");
      await send(rows[0].span, (span) => equal(span.toPostgres(), '0'));
    }),
  ),
  shared('a pg pool', (send, { url }) =>
    withItems(url, (pool) => send(pool, async (got) => equal((await got.query('TABLE items')).rowCount, 3))),
  ),
  shared('a pino logger', async (send) => {
    const lines = [];
    await send(pino(sink(lines)).child({ tenant: 7 }), (logger) => logger.info('paid'));
    equal(
      lines.map(({ tenant }) => tenant),
      [7, 7],
    );
  }),
  sharedQuietly('an HTTP request and its response', async (send) => {
    const text = await served(async (request, response) => {
      await send(request, (got) => equal(got.url, '/orders'));
      await send(response, (got, turn) => got.write(`${turn}`));
      response.end();
    });
    equal(text, '12');
  }),
  sharedQuietly('a timer', async (send) => {
    const timer = setTimeout(() => {}, 60_000);
    await send(timer, (got) => got.unref());
    clearTimeout(timer);
    ok(!timer.hasRef());
  }),
  shared("a TypeORM transaction's manager and repository", (send, { url }) =>
    withTypeOrm(url, async (source, ids) => {
      const undone = source.transaction(async (manager) => {
        await send(manager, (got, turn) => got.insert('items', { id: 3 + turn }));
        await send(manager.getRepository('items'), async (got) => equal(await got.count(), 5));
        throw new RangeError('undone');
      });
      equal([await undone.catch((error) => error.message), await ids()], ['undone', [1, 2, 3]]);
    }),
  ),
  shared('a TypeORM query builder', (send, { url }) =>
    withTypeOrm(url, (source) =>
      send(source.createQueryBuilder('items', 'item').where('item.id > 2'), async (query) =>
        equal(await query.getMany(), [{ id: 3 }]),
      ),
    ),
  ),
  isolated('a TypeORM filter with operators', (send, { url }) =>
    withTypeOrm(url, async (source, ids) => {
      await send({ id: In([1, 3]) }, (where) => source.getRepository('items').delete(where));
      equal(await ids(), [2]);
    }),
  ),
  shared('a Drizzle transaction', (send, { url }) =>
    withItems(url, async (pool, ids) => {
      await drizzle(pool).transaction((tx) => send(tx, (got, turn) => got.insert(items).values({ id: 3 + turn })));
      equal(await ids(), [1, 2, 3, 4, 5]);
    }),
  ),
  isolated('a Drizzle condition', (send, { url }) =>
    withItems(url, (pool) =>
      send(eq(items.id, 2), async (where) => equal(await drizzle(pool).select().from(items).where(where), [{ id: 2 }])),
    ),
  ),
  shared('a Kysely transaction and query builder', (send, { url }) =>
    withItems(url, (pool) =>
      new Kysely({ dialect: new PostgresDialect({ pool }) }).transaction().execute(async (tx) => {
        await send(tx, (got, turn) =>
          got
            .insertInto('items')
            .values({ id: 3 + turn })
            .execute(),
        );
        await send(tx.selectFrom('items').selectAll(), async (query) => equal((await query.execute()).length, 5));
      }),
    ),
  ),
  isolated('an Objection model', (send, { url }) =>
    withKnex(url, async (database, ids) => {
      class Item extends Model {
        static tableName = 'items';
      }
      await send(await Item.query(database).findById(2), (item) => item.$query(database).delete());
      equal(await ids(), [1, 3]);
    }),
  ),
  shared('a winston logger', async (send) => {
    const lines = [];
    const logger = winston.createLogger({ transports: [new winston.transports.Stream({ stream: sink(lines) })] });
    await send(logger.child({ tenant: 7 }), (got) => got.info('paid'));
    await once(logger.end(), 'finish');
    equal(
      lines.map(({ tenant }) => tenant),
      [7, 7],
    );
  }),
  shared("Koa's context", async (send) => {
    const app = new Koa().use((context) => send(context, (got, turn) => (got.body = `${got.path} ${turn}`)));
    equal(await served(app.callback()), '/orders 2');
  }),
  partlyShared('a Zod schema', (send) =>
    send(z.object({ id: z.number() }), (schema) => equal(schema.safeParse({ id: 'a' }).success, false)),
  ),
  sharedQuietly('a hash in progress', async (send) => {
    const hash = createHash('sha1');
    await send(hash, (got, turn) => got.update(`${turn}`));
    equal(hash.digest('hex'), createHash('sha1').update('12').digest('hex'));
  }),
  shared('an OpenTelemetry span', async (send) => {
    const exporter = new InMemorySpanExporter();
    const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
    const span = provider.getTracer('shop').startSpan('checkout');
    await send(span, (got, turn) => got.setAttribute(`turn${turn}`, turn));
    span.end();
    await provider.forceFlush();
    equal(exporter.getFinishedSpans()[0].attributes, { turn1: 1, turn2: 2 });
  }),
  shared('instances whose async methods Babel compiled', async (send) => {
    const members = ['#n = 0; async add() { return ++this.#n }', 'n = 0; add = async () => ++this.n'];
    for (const member of members) {
      for (const chrome of ['40', '54', '70']) {
        const options = { presets: [[presetEnv, { targets: { chrome } }]], sourceType: 'script', configFile: false };
        const { code } = transformSync(`class Counter { id = 1; ${member} }`, options);
        const counter = new Function(`${code}; return new Counter()`)();
        await send(counter, (got) => got.add());
        equal(await counter.add(), 3);
      }
    }
  }),
  // Newer versions of Node keep a key's state in private fields.
  (Reflect.ownKeys(createSecretKey('abc')).length ? isolated : shared)('a secret key', (send) =>
    send(createSecretKey('abc'), (key) => equal(`${key.export()}`, 'abc')),
  ),
];
