import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT } from '../support/machine.js';
import { installPackage } from '../support/packages.js';

/** Installs the libraries that the docs' recipes use. The flag leaves out a second TypeScript, which is only a peer. */
export const installLibraries = () => installPackage(new URL('libraries', import.meta.url), '--legacy-peer-deps');

/** Makes an empty folder in which `link(name)` stands in for `npm install name`. Call it at the top of a test file. */
export function createProject() {
  const libraries = installLibraries();
  const folder = mkdtempSync(join(tmpdir(), 'rail-docs-'));
  function link(name) {
    const installed = [libraries, ROOT].map((owner) => join(owner, 'node_modules', name)).find(existsSync);
    const path = join(folder, 'node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(name === 'rail-bus' ? ROOT : installed, path, 'junction');
  }
  return { folder, link, remove: () => rmSync(folder, { recursive: true, force: true }) };
}

/** The code blocks of a page in docs/, each with its language and the text that leads up to it. */
export function blocksOf(page) {
  const text = readFileSync(join(ROOT, 'docs', page), 'utf8');
  return [...text.matchAll(/([^]*?)^```(\w+)\n([^]*?)^```/gm)].map(([, lead, language, code]) => ({
    lead,
    language,
    code,
  }));
}
