/** The first step of the build: compiles src/ into .build/, and copies the public declarations into dist/types/. */
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { copyDeclarations } from './declarations.mjs';
import { COMPILED } from './plugins.mjs';

for (const folder of [COMPILED, 'dist']) rmSync(folder, { recursive: true, force: true });

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const flags = ['--noEmit', 'false', '--declaration', '--sourceMap', '--inlineSources', '--outDir', COMPILED];
execFileSync(process.execPath, [tsc, ...flags], { stdio: 'inherit' });

copyDeclarations();
