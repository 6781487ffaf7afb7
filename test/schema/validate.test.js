import fc from 'fast-check';
import * as v from 'valibot';
import { describe, expect, test, vi } from 'vitest';
import * as yup from 'yup';
import { z } from 'zod';
import { Rail, RailError } from '../../src/index.js';
import { validate } from '../../src/schema/index.js';

const libraries = {
  Zod: {
    user: z.object({ email: z.email().toLowerCase(), age: z.number(), tags: z.array(z.string().min(2)).default([]) }),
    checked: (isFree) => z.object({ name: z.string().trim().refine(isFree, 'is taken') }),
    quoting: z.object({
      pin: z
        .string()
        .toUpperCase()
        .refine(() => false, { error: ({ input }) => `${input} is weak` }),
    }),
  },
  Valibot: {
    user: v.object({
      email: v.pipe(v.string(), v.email(), v.toLowerCase()),
      age: v.number(),
      tags: v.optional(v.array(v.pipe(v.string(), v.minLength(2))), []),
    }),
    checked: (isFree) => v.objectAsync({ name: v.pipeAsync(v.string(), v.trim(), v.checkAsync(isFree, 'is taken')) }),
    quoting: v.object({
      pin: v.pipe(
        v.string(),
        v.toUpperCase(),
        v.check(
          () => false,
          ({ input }) => `${input} is weak`,
        ),
      ),
    }),
  },
  Yup: {
    user: yup.object({
      email: yup.string().email().lowercase().required(),
      age: yup.number().required(),
      tags: yup.array(yup.string().min(2)).default([]),
    }),
    checked: (isFree) => yup.object({ name: yup.string().trim().test('free', 'is taken', isFree) }),
    quoting: yup.object({
      pin: yup
        .string()
        .uppercase()
        .test('weak', '${value} is weak', () => false),
    }),
  },
};

function busWith(...args) {
  const rail = new Rail();
  const heard = [];
  rail.use(validate(...args));
  rail.on('*', (data) => void heard.push(data));
  return { rail, heard };
}

function refusalOf(schema, data) {
  try {
    busWith({ sent: schema }).rail.emit('sent', data);
  } catch (error) {
    return error;
  }
  throw new Error('The data was accepted');
}

const everythingIn = (error) => JSON.stringify(Object.getOwnPropertyNames(error).map((key) => error[key]));

describe.each(Object.entries(libraries))('%s', (_name, { user, checked, quoting }) => {
  test("emit hands listeners the parsed value at once, and leaves the emitter's object alone", () => {
    const { rail, heard } = busWith({ 'user.created': user });
    const data = { email: 'ADA@example.com', age: 36 };
    expect(rail.emit('user.created', data)).toBe(1);
    expect(heard).toEqual([{ email: 'ada@example.com', age: 36, tags: [] }]);
    expect(data).toEqual({ email: 'ADA@example.com', age: 36 });
  });

  test.for(['emit', 'emitAsync', 'request'])(
    '%s of invalid data fails with every path, and reaches no listener',
    async (kind) => {
      const { rail, heard } = busWith({ 'user.created': user });
      const send = async () => rail[kind]('user.created', { email: 'nope', age: 'old', tags: ['ok', 'x'] });
      const error = await send().catch((error) => error);
      expect(error).toBeInstanceOf(RailError);
      expect(error).toMatchObject({ code: 'INVALID_PAYLOAD', event: 'user.created' });
      expect(error.issues.map(({ path }) => path).sort()).toEqual([['age'], ['email'], ['tags', 1]]);
      for (const { path, message } of error.issues) expect(error.message).toContain(`${path.join('.')}: ${message}`);
      expect(heard).toEqual([]);
      expect(rail.getHistory()).toEqual([]);
    },
  );

  test('no submitted value is anywhere in the error', () => {
    const secrets = fc.tuple(fc.string({ unit: 'binary' }), fc.string()).map((ends) => ends.join('hunter2'));
    fc.assert(
      fc.property(secrets, (secret) => {
        for (const data of [secret, [secret], { email: secret, age: secret }, { age: { secret }, tags: { secret } }]) {
          expect(everythingIn(refusalOf(user, data))).not.toContain('hunter2');
        }
      }),
      { seed: 1, numRuns: 50 },
    );
  });

  test('a value of one letter is not quoted, and does not garble the message', () => {
    for (const { message } of refusalOf(user, { email: 'a', age: 'a' }).issues)
      expect(message).not.toMatch(/"a"|hidden/);
  });

  test.for(['hunter2', '123', 'a (long) pass+word'])('a custom message that quotes %s has it hidden', (pin) => {
    expect(refusalOf(quoting, { pin }).issues).toEqual([{ path: ['pin'], message: '[hidden] is weak' }]);
  });

  test('an asynchronous schema works with emitAsync and request', async () => {
    const { rail, heard } = busWith({ claim: checked(async (name) => name !== 'root') });
    rail.handle('claim', ({ name }) => `hello ${name}`);
    expect(await rail.emitAsync('claim', { name: ' ada ' })).toHaveLength(1);
    expect(await rail.request('claim', { name: ' bob ' })).toBe('hello bob');
    const refusal = { code: 'INVALID_PAYLOAD', issues: [{ path: ['name'], message: 'is taken' }] };
    await expect(rail.emitAsync('claim', { name: 'root' })).rejects.toMatchObject(refusal);
    await expect(rail.request('claim', { name: 'root' })).rejects.toMatchObject(refusal);
    expect(heard).toEqual([{ name: 'ada' }, { name: 'bob' }]);
  });

  test('an asynchronous schema under emit is an error, and the event never arrives', async () => {
    const { rail, heard } = busWith({ claim: checked(async () => true) });
    expect(() => rail.emit('claim', { name: 'ada' })).toThrow(
      expect.objectContaining({ code: 'ASYNC_SCHEMA', message: expect.stringMatching(/'claim'.*emitAsync/) }),
    );
    await rail.emitAsync('claim', { name: 'bob' });
    expect(heard).toEqual([{ name: 'bob' }]);
  });

  test('a flood of issues is cut to 100, and the rest are counted', () => {
    const error = refusalOf(user, { email: 'a@example.com', age: 1, tags: Array(500).fill('x') });
    expect(error.issues).toHaveLength(100);
    expect(error.message).toMatch(/and 490 more$/);
  });
});

describe('Yup', () => {
  test.for([
    [yup.number(), 'this must be a `number` type'],
    [yup.mixed((value) => value === 1), 'this must match the configured type'],
    [yup.tuple([yup.string(), yup.string()]), 'this tuple value has too few items, expected a length of 2 but got 1'],
    [yup.lazy(() => yup.boolean()), 'this must be a `boolean` type'],
  ])('a type error does not quote the value: %#', ([schema, message]) => {
    expect(refusalOf(schema, ['x']).issues).toEqual([{ path: [], message }]);
  });

  test('a key with a dot is one segment', () => {
    const schema = yup.object({ hosts: yup.object({ 'a.b': yup.number().required() }) });
    expect(refusalOf(schema, { hosts: {} }).issues[0].path).toEqual(['hosts', 'a.b']);
  });

  test('an asynchronous test runs once for each request', async () => {
    const isFree = vi.fn(async () => true);
    await busWith({ claim: libraries.Yup.checked(isFree) }).rail.emitAsync('claim', { name: 'ada' });
    expect(isFree).toHaveBeenCalledTimes(1);
  });

  test('an exception in a custom test reaches the emitter unchanged', () => {
    const fault = new TypeError('fault');
    const schema = yup.mixed().test(() => {
      throw fault;
    });
    expect(refusalOf(schema, 1)).toBe(fault);
  });
});

describe('messages', () => {
  test('values of other fields are hidden too, also in cyclic data', () => {
    const schema = z.any().refine(() => false, { path: ['again'], error: ({ input }) => `Not ${input.password}` });
    const data = { password: 'hunter2' };
    data.self = data;
    expect(refusalOf(schema, data).issues).toEqual([{ path: ['again'], message: 'Not [hidden]' }]);
  });

  test("a schema's own small limit stays readable when the value equals it", () => {
    expect(refusalOf(z.number().positive(), 0).message).toMatch(/>0$/);
  });

  test('a huge message is replaced', () => {
    const schema = z.string().refine(() => false, { error: ({ input }) => input });
    expect(refusalOf(schema, 'x'.repeat(5000)).issues[0].message).toBe('Invalid value');
  });
});

describe('choosing a schema', () => {
  const tag = (name) => z.any().transform(() => name);

  test('an exact name wins, then the earliest pattern; other events pass as they are', () => {
    const { rail, heard } = busWith({ 'a.{id}': tag('first'), 'a.**': tag('second'), 'a.b': tag('exact') });
    for (const event of ['a.b', 'a.c', 'a.c.d', 'b', 'constructor']) rail.emit(event, 'raw');
    expect(heard).toEqual(['exact', 'first', 'second', 'raw', 'raw']);
  });

  test("an adapter's event cannot avoid a schema by swapping dots and colons", () => {
    const { rail, heard } = busWith({ 'a.**': tag('pattern'), 'a.b': tag('dot'), 'c:d': tag('colon') });
    for (const event of ['a:b', 'c.d']) rail.emit(event, 'raw', { origin: 'socket' });
    for (const event of ['a:b', 'c.d']) rail.emit(event, 'raw');
    expect(heard).toEqual(['dot', 'colon', 'pattern', 'raw']);
  });

  test('a function picks one from the message', () => {
    const { rail, heard } = busWith(({ data, meta }) => (meta.peer ? tag(`v${data.version}`) : undefined));
    rail.emit('a', { version: 2 }, { peer: {} });
    rail.emit('a', { version: 2 });
    expect(heard).toEqual(['v2', { version: 2 }]);
  });

  test('one schema applies to all, even one that is a function', () => {
    const { rail, heard } = busWith(Object.assign(() => {}, { '~standard': tag('one')['~standard'] }));
    rail.emit('a');
    expect(heard).toEqual(['one']);
  });

  test.for([{ known: z.any() }, ({ event }) => (event === 'known' ? z.any() : null)])(
    "strict refuses undeclared names, but not the bus's own: %#",
    (schemas) => {
      const { rail } = busWith(schemas, { strict: true });
      expect(rail.attach({ name: 'module' }).emit('known')).toBe(1);
      for (const event of ['knwon', 'toString', '__proto__']) {
        expect(() => rail.emit(event)).toThrow(expect.objectContaining({ code: 'UNDECLARED_EVENT', event }));
      }
    },
  );

  test('bad arguments are named', () => {
    expect(() => validate({ a: { type: 'object' } })).toThrow(/'a' is not a Standard Schema/);
    expect(() => busWith(() => ({})).rail.emit('b')).toThrow(/'b' is not a Standard Schema/);
    for (const schemas of [undefined, [], new Map()]) expect(() => validate(schemas)).toThrow(/'schemas'/);
    expect(() => validate({ 'a*': z.any() })).toThrow(/Bad segment/);
    expect(() => validate({}, { stict: true })).toThrow(/Unknown option 'stict'/);
  });
});
