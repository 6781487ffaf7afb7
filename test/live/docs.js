import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/machine.js';
import { installPackage } from '../support/packages.js';

/** Installs the libraries that the docs' recipes use. The flag leaves out a second TypeScript, which is only a peer. */
export const installLibraries = () => installPackage(new URL('libraries', import.meta.url), '--legacy-peer-deps');

/** The code blocks of a page in docs/, each with its language and the text that leads up to it. */
export function blocksOf(page) {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8');
  return [...text.matchAll(/([^]*?)^```(\w+)\n([^]*?)^```/gm)].map(([, lead, language, code]) => ({
    lead,
    language,
    code,
  }));
}
