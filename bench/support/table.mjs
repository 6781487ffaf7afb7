const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

/** Rounded down, so that a miss never looks like its target. */
export const times = (ratio) => `${(Math.floor(ratio * 100) / 100).toFixed(2)}×`;

export function formatCase({ name, unit, baseline, target, atMost, met, rows }) {
  const goal = target ? `${target}× ${baseline}` : `at most ${atMost} ${unit}`;
  const width = Math.max(...rows.map(({ contender }) => contender.length));
  return [
    met === undefined ? name : `${name}  [target ${goal}: ${met ? 'met' : 'MISSED'}]`,
    ...rows.map(({ contender, median, spread, ratio }) =>
      [
        `  ${contender.padEnd(width)}`,
        `${figure(median).padStart(11)} ${unit}`,
        `±${Math.round(spread * 100)}%`.padStart(5),
        ratio === undefined ? '' : times(ratio).padStart(7),
      ].join('  '),
    ),
  ].join('\n');
}
