import { expect, test } from 'vitest';
import { ROOT, run } from '../support/machine.js';
import { brokenLinks } from '../support/markdown.js';

test("every link in the repository's pages leads to a file and a heading", async () => {
  const pages = (await run('git', ['ls-files', '*.md'])).trim().split('\n');
  expect(pages).toContain('CONTRIBUTING.md');
  expect(brokenLinks(ROOT, pages)).toEqual([]);
});
