/** Draws the copying cases as bars: each contender's speed as a multiple of the baseline's. */
import { writeFileSync } from 'node:fs';
import { times } from './table.mjs';

const [WIDTH, LEFT, RIGHT, TOP, BAR, GAP] = [760, 170, 190, 44, 15, 14];

const escape = (text) => text.replace(/[<&]/g, (sign) => `&#${sign.charCodeAt(0)};`);

const label = (x, y, text, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${escape(text)}</text>`;

export function drawChart(results, file) {
  const cases = results.filter(({ name }) => /^cloned, .*, 10 listeners/.test(name));
  if (!cases.length) throw new Error('--chart needs the cloned cases of the core suite.');
  const scale = (WIDTH - LEFT - RIGHT) / Math.max(...cases.flatMap(({ rows }) => rows.map(({ ratio }) => ratio)));

  const marks = [];
  let y = TOP;
  for (const { name, rows } of cases) {
    marks.push(label(12, y + 11, name.replace('cloned, ', ''), 'font-weight="bold"'));
    for (const { contender, ratio } of rows) {
      const width = Math.round(ratio * scale) || 1;
      const isRail = contender === 'Rail';
      marks.push(
        `<rect x="${LEFT}" y="${y}" width="${width}" height="${BAR - 3}" fill="${isRail ? '#1a66d6' : '#b4bcc6'}"/>`,
        label(LEFT + width + 6, y + 10, `${times(ratio)} ${contender}`, isRail ? 'font-weight="bold"' : ''),
      );
      y += BAR;
    }
    y += GAP;
  }

  const title = 'Emits a second in Node, as a multiple of eventemitter3 with klona (longer is better)';
  const svg = [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y}" width="${WIDTH}" font-family="sans-serif" font-size="11" fill="#1f2328">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${y}" fill="#fff"/>`,
    label(12, 24, title, 'font-size="14"'),
    ...marks,
    '</svg>\n',
  ];
  writeFileSync(file, svg.join('\n'));
}
