import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const withoutCodeBlocks = (text) => text.replace(/^ *```[^]*?^ *```/gm, '');

/** The anchors that GitHub and npm give the headings of a page. */
const anchorsOf = (text) =>
  [...withoutCodeBlocks(text).matchAll(/^#+ (.+)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replace(/ /g, '-'),
  );

/** The relative links in `pages` that lead to no file below `root`, or to no heading in that file. */
export function brokenLinks(root, pages) {
  return pages.flatMap((page) => {
    const text = withoutCodeBlocks(readFileSync(join(root, page), 'utf8')).replace(/`[^`\n]*`/g, 'code');
    const links = [...text.matchAll(/\]\(([^)\s]+)\)/g)].map(([, link]) => link).filter((link) => !/^\w+:/.test(link));
    const isBroken = (link) => {
      const [path, anchor] = link.split('#');
      const target = path ? join(root, dirname(page), path) : join(root, page);
      return !existsSync(target) || (anchor !== undefined && !anchorsOf(readFileSync(target, 'utf8')).includes(anchor));
    };
    return links.filter(isBroken).map((link) => `${page}: ${link}`);
  });
}
