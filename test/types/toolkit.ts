import { Rail, RailError, type RailModule } from 'rail-bus';
import { batch, debounce, queue, rateLimit, throttle } from 'rail-bus/flow';
import { scheduler, type JobRun } from 'rail-bus/schedule';
import { validate, type EventsOf } from 'rail-bus/schema';
import { loadTape, record, replay, swap } from 'rail-bus/testing';
import * as v from 'valibot';
import * as yup from 'yup';
import { z } from 'zod';

/** Compiles only if the two types are the same, so `any` does not pass. */
const is =
  <Wanted>() =>
  <Found>(
    _value: Found,
    ..._same: (<T>() => T extends Found ? 1 : 2) extends <T>() => T extends Wanted ? 1 : 2 ? [] : [never]
  ) => {};

// Schemas

const schemas = {
  'user.created': z.object({ age: z.string().transform(Number) }),
  'user.renamed': v.object({ name: v.string() }),
  'user.left': yup.object({ at: yup.date().required() }),
  'room.{id}.said': z.object({ text: z.string() }),
};
const checked = new Rail<EventsOf<typeof schemas>>();
checked.use(validate(schemas, { strict: true }));
checked.use('user.created', validate(schemas['user.created']));
checked.use(validate(({ meta }) => (meta.peer ? schemas['user.renamed'] : undefined)));
checked.on('user.created', ({ age }) => is<number>()(age));
checked.on('user.renamed', ({ name }) => is<string>()(name));
checked.on('user.left', ({ at }) => is<Date>()(at));
checked.on('room.7.said', ({ text }) => is<string>()(text));
checked.on('room.{id}.said', ({ text }) => is<string>()(text));
checked.emit('room.7.said', { text: 'hello' });
new Rail<EventsOf<typeof schemas, 'input'>>().emit('user.created', { age: '7' });

// @ts-expect-error There is no such schema.
checked.emit('user.banned', {});
// @ts-expect-error The name must be text.
checked.emit('user.renamed', { name: 7 });
// @ts-expect-error A name that a pattern covers is checked too.
checked.emit('room.7.said', { text: 7 });
// @ts-expect-error This is no schema.
validate({ 'user.created': { age: Number } });

// Flow

interface Order {
  id: number;
}
interface Events {
  'order.placed': Order;
  'order.total': (order: Order) => number;
  'search.typed': { text: string };
  tick: Record<never, never>;
}
const rail = new Rail<Events>();

rail.on(
  'search.typed',
  debounce(({ text }) => is<string>()(text), 200),
);
rail.on(
  'order.*',
  throttle((order) => is<Order>()(order), 200),
);
rail.on(
  'order.placed',
  batch((orders) => is<Order[]>()(orders)),
);
rail.on(
  'order.placed',
  queue((order) => is<Order>()(order), { onFailure: ({ data }) => is<Order>()(data) }),
);
rail.use('order.placed', rateLimit({ limit: 1, window: 1000, key: ({ data }) => is<Order>()(data) }));
rail.use(rateLimit({ limit: 1, window: 1000, key: ({ meta }) => meta.peer?.id }));
rail.handle(
  'order.total',
  queue(async ({ id }) => id * 2),
);

const saving = queue((order: Order) => order.id);
const naming = queue(async ({ id }: Order) => `${id}`);
is<Order[]>()(saving.cancel());
is<Promise<void>>()(saving.flush());

// @ts-expect-error It takes orders.
rail.on('search.typed', saving);
// @ts-expect-error The reply must be a number.
rail.handle('order.total', naming);
// @ts-expect-error A batch is a list.
batch<Order>((order: Order) => order.id);
// @ts-expect-error The wait is missing.
debounce(() => {});
// @ts-expect-error The window is missing.
rateLimit({ limit: 1 });

// Schedules

const jobs = scheduler<Events>({
  beat: { every: 1000, event: 'tick' },
  nightly: { cron: '0 3 * * *', timezone: 'UTC', event: 'order.placed', data: () => ({ id: 1 }) },
});
rail.attach(jobs);
rail.attach(scheduler({ untyped: { at: new Date(), event: 'anything' } }));
jobs.update('beat', { cron: '@hourly' });
is<Promise<JobRun>>()(jobs.run('beat'));

// @ts-expect-error There is no such event.
jobs.add('a', { every: 1, event: 'tock' });
// @ts-expect-error The event needs data.
jobs.add('a', { every: 1, event: 'order.placed' });
// @ts-expect-error The id must be a number.
jobs.add('a', { every: 1, event: 'order.placed', data: () => ({ id: 'one' }) });
// @ts-expect-error A job has one timing.
jobs.add('a', { every: 1, cron: '@daily', event: 'tick' });
// @ts-expect-error A job needs a timing.
scheduler({ a: { event: 'tick' } });

// Tapes

const tape = record(rail);
is<Order>()(tape.expect('order.placed', { id: 1 }));
is<Order[]>()(tape.all('order.*', ({ id }) => id > 1));
is<Promise<{ text: string }>>()(tape.waitFor('search.typed', { filter: { text: 'a' } }));
is<Order>()(loadTape<Events>(tape.save()).expect('order.placed'));
is<string>()(tape.expect('rail.error').module);
record(new Rail()).expect('anything', { at: 'all' });
void replay(rail, tape);
void replay(rail, tape.entries, { reactions: true });

const billing: RailModule<Events> = { name: 'billing' };
swap(rail, billing, { connect: (bus) => bus.handle('order.total', ({ id }) => id) });

// @ts-expect-error The id must be a number.
tape.expect('order.placed', { id: 'one' });
// @ts-expect-error A misspelt name would pass for ever.
tape.expectNone('order.plaecd');
// @ts-expect-error The fake's reply must be a number.
swap(rail, 'billing', { connect: (bus) => bus.handle('order.total', () => 'free') });
// @ts-expect-error Text is loaded first.
void replay(rail, tape.save());

export const waitOf = (error: unknown): number => (error instanceof RailError ? error.retryAfter : 0);
