import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';

const ADD_ONS = ['schema', 'flow', 'schedule', 'testing'];

/** Each page loads one add-on, so that none can depend on another. */
const pageOf = (name) =>
  `<!doctype html><script src="/dist/rail.umd.min.js"></script><script src="/dist/rail.${name}.umd.min.js"></script>`;

let browser, site;
beforeAll(async () => {
  const pages = Object.fromEntries(ADD_ONS.map((name) => [`/${name}`, pageOf(name)]));
  [browser, site] = await Promise.all([
    launchBrowser(),
    serveFiles(pages, { 'content-security-policy': "script-src 'self'" }),
  ]);
});
afterAll(() => Promise.all([browser?.close(), site?.close()]));

async function runWith(addOn, program) {
  const page = await browser.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(`${site.url}/${addOn}`);
  return page.evaluate(program);
}

test('schema parses data, and refuses what is invalid', async () => {
  // As text, since the test runner would rewrite an `import()`.
  const outcome = await runWith(
    'schema',
    `import('/node_modules/valibot/dist/index.mjs').then((v) => {
      const rail = new RailJS.Rail();
      const heard = [];
      rail.use(RailJS.validate({ greet: v.object({ name: v.pipe(v.string(), v.trim()) }) }));
      rail.on('greet', ({ name }) => heard.push(name));
      rail.emit('greet', { name: ' page ' });
      try {
        rail.emit('greet', { name: 1234 });
      } catch (error) {
        return [heard, error instanceof RailJS.RailError, error.code, error.issues];
      }
    })`,
  );
  expect(outcome).toEqual([
    ['page'],
    true,
    'INVALID_PAYLOAD',
    [{ path: ['name'], message: 'Invalid type: Expected string' }],
  ]);
});

test('flow holds events back, retries and limits', async () => {
  const outcome = await runWith('flow', async () => {
    const { Rail, batch, debounce, queue, rateLimit, throttle } = RailJS;
    const rail = new Rail();
    const heard = { debounce: [], throttle: [], batch: [], queue: [] };
    rail.use(rateLimit({ limit: 3, window: 3_600_000 }));
    rail.on(
      'n',
      debounce((n) => heard.debounce.push(n), 5),
    );
    rail.on(
      'n',
      throttle((n) => heard.throttle.push(n), 5),
    );
    rail.on(
      'n',
      batch((list) => heard.batch.push(list), { size: 2, wait: 5 }),
    );
    rail.on(
      'n',
      queue((n) => heard.queue.push(n) === 1 && Promise.reject(new Error('Busy')), { retries: 1, minDelay: 1 }),
    );
    await Promise.all([1, 2, 3].map((n) => rail.emitAsync('n', n)));
    return { ...heard, refusal: await rail.emitAsync('n', 4).catch(({ code }) => code) };
  });
  expect(outcome).toEqual({
    debounce: [3],
    throttle: [1, 3],
    batch: [[1, 2], [3]],
    queue: [1, 1, 2, 3],
    refusal: 'RATE_LIMITED',
  });
});

test('schedule brings its own croner, and runs jobs', async () => {
  const outcome = await runWith('schedule', async () => {
    const jobs = RailJS.scheduler({
      second: { cron: '* * * * * *', event: 'tick', data: { n: 1 } },
      far: { at: '2100-01-01 09:00', timezone: 'Asia/Tokyo', event: 'far' },
    });
    const rail = new RailJS.Rail().attach(jobs);
    const found = [await rail.waitFor('tick', Infinity), jobs.list()[1].nextRun.toISOString()];
    await rail.close();
    return found;
  });
  expect(outcome).toEqual([{ n: 1 }, '2100-01-01T00:00:00.000Z']);
});

test('testing records, saves, loads and replays', async () => {
  const outcome = await runWith('testing', async () => {
    const { Rail, loadTape, record, replay } = RailJS;
    const [first, second] = [new Rail(), new Rail()];
    for (const rail of [first, second]) rail.on('ask', ({ bytes }) => rail.emit('reply', { last: bytes.at(-1) }));
    const [tape, again] = [record(first), record(second)];
    first.emit('ask', { bytes: Uint8Array.of(0, 255) });
    await replay(second, loadTape(await new Blob([tape.save()]).arrayBuffer()));
    return [again.names(), again.expect('reply')];
  });
  expect(outcome).toEqual([['ask', 'reply'], { last: 255 }]);
});
