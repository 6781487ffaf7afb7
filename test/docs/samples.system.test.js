/**
 * Runs the code samples of the README and docs/ against the built package.
 *
 * A `js` or `ts` block is a whole program that ends by itself; `ts` is type-checked first. An `html` block is a page.
 * Each `// → text` comment is a line that the sample must print, in that order.
 * A sample that reads DATABASE_URL or REDIS_URL gets a real, empty server.
 * One that cannot run here follows `<!-- not run: reason -->`, and has its syntax checked.
 */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser, serveFiles } from '../support/browser.js';
import { ROOT, run } from '../support/machine.js';
import { startPostgres } from '../support/postgres.js';
import { startRedis } from '../support/redis.js';

const BLOCK = /(?:<!-- not run: (.+) -->\n+)?^```(js|ts|html)\n([^]*?)^```/gm;

const pages = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].filter((name) =>
  name.endsWith('.md'),
);

const samples = pages.flatMap((page) => {
  const text = readFileSync(join(ROOT, page), 'utf8');
  return [...text.matchAll(BLOCK)].map(({ 1: notRun, 2: language, 3: code, index }) => ({
    place: `${page}:${text.slice(0, index).split('\n').length}`,
    expected: [...code.matchAll(/\/\/ → (.*)/g)].map(([, line]) => line),
    notRun,
    language,
    code,
  }));
});

let postgres;
afterAll(async () => (await postgres)?.stop());

async function serversFor(code) {
  const env = { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined };
  if (code.includes('DATABASE_URL')) env.DATABASE_URL = await (await (postgres ??= startPostgres())).createDatabase();
  if (code.includes('REDIS_URL')) {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    env.REDIS_URL = redis.url;
  }
  return env;
}

async function runProgram({ place, language, code }) {
  // Inside the checkout, where the package can import itself by name.
  const folder = join(ROOT, '.samples');
  const stem = join(folder, place.replace(/\W/g, '-'));
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${stem}.${language}`, code);
  if (language === 'ts') {
    const flags = '--ignoreConfig --strict --skipLibCheck --module nodenext --target es2022 --types node'.split(' ');
    await run(process.execPath, ['node_modules/typescript/bin/tsc', ...flags, `${stem}.ts`]);
  }
  return (
    await run(process.execPath, [`${stem}.js`], { cwd: folder, env: await serversFor(code), timeout: 60_000 })
  ).split('\n');
}

async function runPage({ code, expected }) {
  const [browser, site] = await Promise.all([launchBrowser(), serveFiles({ '/': code })]);
  onTestFinished(() => Promise.all([browser.close(), site.close()]));
  const page = await browser.newPage();
  const printed = [];
  const problems = [];
  page.on('console', (message) => (message.type() === 'error' ? problems : printed).push(message.text()));
  page.on('pageerror', (error) => problems.push(error.message));
  await page.goto(site.url);
  await expect.poll(() => problems.length > 0 || printed.length >= expected.length, { timeout: 30_000 }).toBe(true);
  expect(problems).toEqual([]);
  return printed;
}

describe('code samples', () => {
  test.for(samples.filter(({ notRun }) => !notRun))('$place runs and prints what it says', async (sample) => {
    const printed = await (sample.language === 'html' ? runPage(sample) : runProgram(sample));
    expect(
      printed.filter((line) => sample.expected.includes(line)),
      printed.join('\n'),
    ).toEqual(sample.expected);
    // A sample may cause a warning from the bus only if it shows that warning.
    const warnings = printed.filter((line) => /by reference, because|Ignored the unknown option/.test(line));
    expect(warnings.filter((line) => !sample.expected.includes(line))).toEqual([]);
  });

  test.for(samples.filter(({ notRun }) => notRun))('$place parses (not run: $notRun)', ({ language, code }) => {
    const script =
      language === 'html'
        ? [...code.matchAll(/<script[^>]*>([^]*?)<\/script>/g)].map(([, body]) => body).join('\n')
        : code;
    expect(ts.transpileModule(script, { reportDiagnostics: true }).diagnostics).toEqual([]);
  });
});
