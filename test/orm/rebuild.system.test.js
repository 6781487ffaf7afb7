import { expect, onTestFinished, test, vi } from 'vitest';
import { useDatabases } from './support/database.js';
import { expectRebuilt } from './support/rebuild.js';
import { otherTargets, targets } from './support/targets.js';

const start = useDatabases();

/** For a longer search: `RAIL_SEEDS=50 npx vitest run test/orm/rebuild`. */
const seeds = Array.from({ length: Number(process.env.RAIL_SEEDS ?? 1) }, (_, index) => index + 1);

const FIELDS = {
  Order: ['id', 'title', 'total', 'price', 'details', 'parentId', 'apiKey'],
  Post: ['id', 'title', 'deletedAt'],
  Seat: ['hall', 'place', 'holder'],
};

/** Few titles and seats, and only the newest ids, so that writers collide on rows and some inserts fail. */
function routesOf(db, rail, target) {
  const newest = { order: 1, post: 1 };
  rail.on('db.{model}.created', ({ model, id }) => void (newest[model] = id));
  const idOf = (random, model) => Math.max(1, newest[model.toLowerCase()] - random.int(3));
  const order = (random) => ({ title: `T${random.int(300)}`, total: random.int(4), price: random.int(9000) / 1000 });
  const seat = (random) => ({ hall: random.pick(['a', 'b']), place: random.int(2) });
  const twoIds = (random, model) => [idOf(random, model), idOf(random, model)];
  const loaded = (model, write) => async (random, tx) => {
    const row = await db.load(model, model === 'Seat' ? seat(random) : { id: idOf(random, model) }, tx);
    if (row) await write(row, random, tx);
  };

  const routes = {
    create: (random, tx) => db.create('Order', { ...order(random), details: { n: [random.int(9)] } }, tx),
    createPost: (random, tx) => db.create('Post', { title: `T${random.int(3)}` }, tx),
    createSeat: (random, tx) => db.insertMany('Seat', [seat(random)], tx),
    insertMany: (random, tx) => db.insertMany('Order', [order(random), order(random)], tx),
    update: loaded('Order', (row, random, tx) => db.update('Order', row, { price: random.int(9000) / 1000 }, tx)),
    compute: loaded('Order', (row, _, tx) => db.update('Order', row, { total: db.expression('total + 1') }, tx)),
    updateSeat: loaded('Seat', (row, random, tx) => db.update('Seat', row, { holder: `H${random.int(9)}` }, tx)),
    updateEach: (random, tx) => db.updateEach('Order', twoIds(random, 'Order'), { total: random.int(4) }, tx),
    remove: loaded('Order', (row, _, tx) => db.remove('Order', row, tx)),
    removeSeat: loaded('Seat', (row, _, tx) => db.remove('Seat', row, tx)),
    deleteEach: (random, tx) => db.deleteEach('Post', twoIds(random, 'Post'), tx),
    softRemove: loaded('Post', (row, _, tx) => db.softRemove('Post', row, tx)),
    restore: loaded('Post', (row, _, tx) => db.restore('Post', row, tx)),
  };
  const returning = {
    upsert: (random, tx) => db.upsert('Order', order(random), tx),
    upsertMany: (random, tx) => db.upsertMany('Order', [order(random), order(random)], tx),
    insertOrIgnore: (random, tx) => db.insertOrIgnore('Seat', [seat(random), seat(random)], tx),
    increment: (random, tx) => db.increment('Order', { id: idOf(random, 'Order') }, 'total', tx),
  };
  const bulkRoutes = {
    updateWhere: (random, tx) => db.updateWhere('Order', { total: random.int(4) }, { total: random.int(4) }, tx),
    deleteWhere: (random, tx) => db.deleteWhere('Order', { total: random.int(4) }, tx),
    softDeleteWhere: (random, tx) => db.softDeleteWhere('Post', { title: `T${random.int(3)}` }, tx),
    restoreWhere: (random, tx) => db.restoreWhere('Post', { title: `T${random.int(3)}` }, tx),
    moveKey: (random, tx) => db.updateEach('Post', [idOf(random, 'Post')], { id: -1 - random.int(1000) }, tx),
  };
  Object.assign(target.returns ? routes : bulkRoutes, returning);
  if (target.returns) {
    routes.updateReturning = (random, tx) => db.updateReturning('Order', { total: random.int(4) }, { total: 0 }, tx);
  }
  // MariaDB does not notice a deadlock between a TRUNCATE and row locks, and waits a minute.
  if (target.family !== 'mysql') bulkRoutes.truncate = (_, tx) => db.truncate('Seat', tx);
  return { routes, bulkRoutes };
}

const cases = [...targets, ...otherTargets].flatMap((target) => seeds.map((seed) => [target.name, seed, target]));

test.for(cases)('%s, seed %i: tables rebuilt from the events equal the real ones', async ([, seed, target]) => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { db, rail } = await start(target);
  const tableOf = (model, key) => ({
    key,
    load: async () =>
      (await db.loadAll(model)).map((row) => Object.fromEntries(FIELDS[model].map((field) => [field, row[field]]))),
  });
  // A transaction of Sequelize's that waits for a SQLite file holds one of Node's four threads.
  const takesTurns = target.family === 'sqlite' && !target.shared;

  const counts = await expectRebuilt(rail, {
    seed,
    tables: { order: tableOf('Order'), post: tableOf('Post'), seat: tableOf('Seat', ['hall', 'place']) },
    ...routesOf(db, rail, target),
    transaction: db.transaction,
    writers: takesTurns ? 2 : 3,
    reloadAtRest: target.shared,
    rounds: 24,
    rest: () => target.shared && db.finish(),
  });
  expect(Object.keys(counts)).toEqual(expect.arrayContaining(['created', 'updated', 'deleted', 'bulk']));
});
