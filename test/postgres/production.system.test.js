/** Runs the lines that docs/production.md gives to a database administrator. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { emitQuery, installSql } from '../../src/postgres/index.js';
import { ROOT, run } from '../support/machine.js';
import { installPackage } from '../support/packages.js';
import { drivers, program, session, useServer } from './servers.js';
import { ORDERS, watch } from './support.js';

const createDatabase = useServer();

const drizzleKit = installPackage(new URL('drizzle-kit/', import.meta.url));

const page = readFileSync(join(ROOT, 'docs/production.md'), 'utf8');

/** The code blocks of one language under a heading. */
function blocksOf(heading, language) {
  const [section] = page.split(`\n### ${heading}\n`)[1].split(/\n##+ /);
  return [...section.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(([, code]) => code);
}

function temporaryFolder(parent) {
  const folder = mkdtempSync(join(parent, 'rail-production-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

const as = (role, url) => url.replace('rail@', `${role}@`);

/** A database in which `app_owner` has installed the feed, after the page's grants. */
async function setUp() {
  const { url, sql } = await createDatabase();
  for (const role of ['app_owner', 'app_reader', 'app_writer', 'app_backup']) {
    await sql(`DO $$ BEGIN CREATE ROLE ${role} LOGIN; EXCEPTION WHEN duplicate_object THEN END $$`);
  }
  const [forInstaller, ...forOthers] = blocksOf('Grants', 'sql');
  await sql(`GRANT CREATE ON SCHEMA public TO app_owner; ${forInstaller.replace('shop', url.split('/').pop())}`);
  const owner = await session(as('app_owner', url));
  await owner(`${ORDERS}; GRANT INSERT ON orders TO app_writer; GRANT SELECT ON orders TO app_backup;
    ${installSql({ tables: ['orders'] })} ${forOthers.join('')}`);
  return { url, owner };
}

test('the grants are enough to install, read, write and emit', async () => {
  const { url } = await setUp();
  const options = { events: ['paid'], consumer: 'mail', install: false, retention: 60_000 };
  const { settle, events, errors } = await watch(drivers.pg(as('app_reader', url)), options);
  const writer = drivers.pg(as('app_writer', url));
  await writer.query('INSERT INTO orders VALUES (1)');
  await writer.query(emitQuery('paid'));
  await settle();
  expect([events.map(({ event }) => event), errors]).toEqual([['db.orders.created', 'paid'], []]);
  await expect(writer.query('TABLE rail.rail_outbox')).rejects.toThrow('permission denied');
});

test('a backup role can dump after its grants, and the two schemas restore into a working feed', async () => {
  const { url, owner } = await setUp();
  await (await watch(drivers.pg(as('app_reader', url)), { consumer: 'mail' })).rail.close();
  await owner('INSERT INTO orders VALUES (1)');
  const restored = await createDatabase();
  const PATH = dirname(program('pg_dump')) + delimiter + process.env.PATH;
  const env = { ...process.env, PATH, BACKUP_URL: as('app_backup', url), RESTORE_URL: restored.url };
  const cwd = temporaryFolder(tmpdir());
  const shell = (script) => run('sh', ['-ec', script], { cwd, env });
  const [dump, restore] = blocksOf('Backups', 'sh');

  await expect(shell(dump)).rejects.toThrow('permission denied');
  await owner(blocksOf('Backups', 'sql')[0]);
  await shell(dump);
  await shell(restore);
  await restored.sql(
    blocksOf('Grants', 'sql')
      .join('')
      .match(/^GRANT USAGE.*/gm)
      .join(''),
  );

  const { settle, ids, gaps, errors } = await watch(drivers.pg(as('app_reader', restored.url)), { consumer: 'mail' });
  await restored.sql('INSERT INTO orders VALUES (2)');
  await settle();
  expect([ids(), gaps.map(({ reason }) => reason), errors]).toEqual([[2], ['reset'], []]);
  expect(await restored.sql('SELECT id FROM orders ORDER BY id')).toEqual([{ id: 1 }, { id: 2 }]);
});

test("drizzle-kit leaves the feed's schema alone once it has the filter", async () => {
  const { url } = await createDatabase(`${ORDERS}; ${installSql({ tables: ['orders'] })}`);
  const cwd = temporaryFolder(drizzleKit);
  writeFileSync(
    join(cwd, 'schema.ts'),
    `import { integer, pgTable, text } from 'drizzle-orm/pg-core';
    export const orders = pgTable('orders', { id: integer().primaryKey(), status: text(), note: text() });`,
  );
  async function plannedSql(line) {
    const config = `{ dialect: 'postgresql', schema: './schema.ts', dbCredentials: { url: '${url}' }, ${line} }`;
    writeFileSync(join(cwd, 'drizzle.config.ts'), `export default ${config};`);
    return run(process.execPath, [join(drizzleKit, 'node_modules/.bin/drizzle-kit'), 'push', '--explain'], { cwd });
  }
  await expect(plannedSql('')).rejects.toThrow(/Confirm data loss\W+schema +rail/);
  const filtered = await plannedSql(blocksOf('Migration tools', 'text')[0]);
  expect(filtered).toContain('ADD COLUMN "note"');
  expect(filtered).not.toContain('DROP');
});

test('an update takes about as much of the outbox as the page says', async () => {
  const [, overhead, rowBytes] = /plus about (\d+) bytes\. For rows of (\d+) bytes/.exec(page).map(Number);
  const filler = rowBytes - '{"id": 1000, "status": ""}'.length;
  const { sql } = await createDatabase(`${ORDERS};
    INSERT INTO orders SELECT generate_series(1000, 3999), repeat('x', ${filler}); ${installSql({ tables: ['orders'] })}`);
  await sql('UPDATE orders SET status = upper(status)');
  const [{ pg_size_pretty: size }] = await sql(blocksOf('The size of the outbox', 'sql')[0]);
  const [, kilobytes] = /^(\d+) kB$/.exec(size);
  expect((kilobytes * 1024) / 3000 / (2 * rowBytes + overhead)).toBeCloseTo(1, 0.7);
});
