import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/machine.js';

/** Two entries have each released a public type of this name. */
const RELEASED_TWICE = ['GapEvent', 'RecordOptions'];

test('no two files of the source export a type or class of the same name', () => {
  const names = readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(join(ROOT, 'src', file), 'utf8'))
    .flatMap((text) => [...text.matchAll(/^export (?:abstract )?(?:class|interface|type) (\w+)/gm)])
    .map(([, name]) => name);
  const repeated = new Set(names.filter((name, index) => names.indexOf(name) !== index));
  expect([...repeated].sort()).toEqual(RELEASED_TWICE);
});
