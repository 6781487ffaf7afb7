export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Half the distance between the quartiles, as a share of the median. */
function spread(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const quarter = Math.floor(sorted.length / 4);
  return (sorted.at(-1 - quarter) - sorted[quarter]) / 2 / median(values) || 0;
}

function progress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
  else if (text.endsWith('…')) process.stderr.write(`${text}\n`);
}

/** What a suite is handed: `wants(name)`, to skip the set-up of a case that the filter drops, and `measure`. */
export function createRunner(settings, onResult) {
  const wants = (name) => name.toLowerCase().includes(settings.filter?.toLowerCase() ?? '');

  /**
   * Measures one case. `contenders` maps a name to a function that does one round and returns its figure;
   * their rounds are interleaved. Ratios are against `baseline`, and above 1 is always better.
   * The first contender is the one that `target` (its least ratio) or `atMost` (its highest figure) judges.
   */
  async function measure({ name, unit, better = 'lower', baseline, target, atMost, rounds = 5, contenders }) {
    if (!wants(name)) return;
    progress(`${name} …`);
    const rows = Object.keys(contenders).map((contender) => ({ contender, samples: [] }));
    const total = Number(settings.rounds ?? rounds);
    for (let round = 1; round <= total; round++) {
      for (const { contender, samples } of round % 2 ? rows : rows.toReversed()) {
        progress(`${name}: round ${round} of ${total}, ${contender}`);
        samples.push(await contenders[contender]());
      }
    }
    progress('');

    for (const row of rows) Object.assign(row, { median: median(row.samples), spread: spread(row.samples) });
    // Round by round, since a shared machine changes its speed more than contenders differ.
    const base = rows.find(({ contender }) => contender === baseline)?.samples;
    const ratioOf = (figure, round) => (better === 'lower' ? base[round] / figure : figure / base[round]);
    if (base) for (const row of rows) row.ratio = median(row.samples.map(ratioOf));
    const met = target ? rows[0].ratio >= target : atMost ? rows[0].median <= atMost : undefined;
    onResult({ name, unit, baseline, target, atMost, met, rows });
  }

  return { wants, measure };
}
