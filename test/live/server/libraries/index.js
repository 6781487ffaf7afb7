/** Kysely, and a Prisma client for the table `issues`. Import this only after the package has been installed. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { PrismaPg } from '@prisma/adapter-pg';

export { Kysely, PostgresDialect } from 'kysely';

const require = createRequire(import.meta.url);

const SCHEMA = `
  generator client {
    provider = "prisma-client-js"
    output   = "./client"
  }
  datasource db {
    provider = "postgresql"
  }
  model issues {
    id      Int @id
    project Int
    title   String
  }`;

export function createPrismaClient(connectionString) {
  const folder = new URL('node_modules/.generated/', import.meta.url);
  mkdirSync(folder, { recursive: true });
  writeFileSync(new URL('schema.prisma', folder), SCHEMA);
  // Prisma would download its schema engine, which generating does not use, unless a path to one is given.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  execFileSync(process.execPath, ['../prisma/build/index.js', 'generate'], { cwd: folder, env, stdio: 'pipe' });
  const { PrismaClient } = require('./node_modules/.generated/client');
  return new PrismaClient({ adapter: new PrismaPg({ connectionString }) });
}
