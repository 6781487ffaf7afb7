import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/machine.js';

/** The code blocks of a page in docs/, each with its language and the text that leads up to it. */
export function blocksOf(page) {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8');
  return [...text.matchAll(/([^]*?)^```(\w+)\n([^]*?)^```/gm)].map(([, lead, language, code]) => ({
    lead,
    language,
    code,
  }));
}
