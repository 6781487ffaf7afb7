import DefaultRail, { Rail, RailError, matcher } from 'rail-bus';
import type {
  AsyncEventResult,
  EventHandler,
  EventHistoryEntry,
  EventListenersMap,
  RailModule,
  RailOptions,
  RailStats,
  UnsubscribeFunction,
} from 'rail-bus';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function exactly<Expected>(): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Expected> extends true ? [] : [never]
) => void;

interface User {
  id: number;
}

// Without an event map, as RailJS programs are written.
const options: RailOptions = { name: 'app', debug: false, clone: structuredClone };
const plain = new DefaultRail(options);
const handler: EventHandler<User> = (user) => user.id;
const unsubscribe = plain.on('user', handler, 'module');
exactly<UnsubscribeFunction>()(unsubscribe);
plain.on<User>('user', (user) => exactly<User>()(user));
plain.on('anything', (data) => data.whatever);
plain.emit('no data');
plain.emit<User>('user', { id: 1 });
// @ts-expect-error The data is not a User.
plain.emit<User>('user', { id: 'one' });
exactly<AsyncEventResult<string>[]>()(await plain.emitAsync<User, string>('user', { id: 1 }));
exactly<User>()(await plain.waitFor<User>('user', 100));
exactly<string>()(await plain.request<User, string>('user', { id: 1 }));
exactly<EventHistoryEntry[]>()(plain.getHistory());
exactly<RailStats>()(plain.getStats());
exactly<EventListenersMap>()(plain.getEvents());
plain.attach({
  name: 'counter',
  count: 0,
  connect(rail, { signal }) {
    rail.on('tick', () => {}, { signal });
  },
});

class Logged extends Rail {
  override emit<T = any>(event: string, data?: T): number {
    return super.emit(event, data);
  }
}
const anyModule: RailModule = { name: 'any', connect: (rail) => rail.emit('whatever') };
new Logged().attach(anyModule).emit('a');

// With an event map.
interface Events {
  'user.created': User;
  'user.deleted': { reason: string };
  'user.find': (query: { id: number }) => Promise<User>;
  'job:step:done': { step: number };
  job: { name: string };
  tick: void;
  [room: `room.${string}`]: { text: string };
}
const typed = new Rail<Events>();
typed.emit('user.created', { id: 1 }, { origin: 'test' });
typed.emit('tick');
typed.emit('room.lobby', { text: 'hello' });
// @ts-expect-error There is no such event.
typed.emit('user.craeted', { id: 1 });
// @ts-expect-error The data is wrong.
typed.emit('user.created', { reason: 'x' });
// @ts-expect-error The data is missing.
typed.emit('user.created');
// @ts-expect-error The data is wrong.
typed.emitAsync('job', { step: 1 });
// @ts-expect-error The pattern matches nothing.
typed.on('order.*', () => {});
// @ts-expect-error There is no such event.
typed.on('user', () => {});

typed.on('user.created', (user) => exactly<User>()(user));
typed.on('room.lobby', (line) => exactly<{ text: string }>()(line));
typed.on('user.*', (data) => exactly<User | { reason: string } | { id: number }>()(data));
typed.once('job.**', (data) => exactly<{ step: number } | { name: string }>()(data));
typed.on('job.{what}.done', (data) => exactly<{ step: number }>()(data));
typed.on('rail.error', ({ error }) => exactly<string>()(error));
typed.use('user.created', (message, next) => (exactly<User>()(message.data), next()));
exactly<{ reason: string }>()(await typed.waitFor('user.deleted', { filter: ({ reason }) => reason === 'spam' }));
for await (const item of typed.events('job.**')) if (item.event === 'job') exactly<{ name: string }>()(item.data);

exactly<User>()(await typed.request('user.find', { id: 1 }, { timeout: 10 }));
typed.handle('user.find', async ({ id }) => ({ id }));
// @ts-expect-error The reply is wrong.
typed.handle('user.find', () => 'nobody');

typed.attach(anyModule);
typed.attach({
  name: 'typed',
  connect(rail) {
    // @ts-expect-error The module's bus is checked too.
    rail.emit('nothing');
  },
});
const erased: Rail = typed;
erased.emit('anything');

exactly<string>()(new RailError('CODE', 'message').code);
exactly<boolean>()(matcher(['a.*'])('a.b'));

// A pattern's listener tells the events apart.
typed.on(
  'user.*',
  ({ event, data }) => {
    if (event === 'user.created') exactly<User>()(data);
    if (event === 'user.deleted') exactly<{ reason: string }>()(data);
    // @ts-expect-error The pattern does not match it.
    if (event === 'job') return;
  },
  { tagged: true, module: 'audit' },
);
typed.once('job', ({ data }) => exactly<string>()(data.name), { tagged: true });
plain.on('*', ({ event, data }) => exactly<string>()(event + data.anything), { tagged: true });

new Rail({ clone: 'freeze', historyBytes: 1024, share: (value) => value instanceof Date }).setClone('freeze');
exactly<User>()(plain._deepClone<User>({ id: 1 }));

new Rail({ clone: 'strict', copy: (value) => value instanceof Error, logger: { log() {}, error() {}, warn() {} } });
// @ts-expect-error `copy` takes a predicate, not a list of classes.
new Rail({ copy: [Error] });
