const figure = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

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
        ratio === undefined ? '' : `${ratio.toFixed(2).padStart(6)}×`,
      ].join('  '),
    ),
  ].join('\n');
}
