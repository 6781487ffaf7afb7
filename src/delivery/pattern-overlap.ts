/** Compares two lists of event patterns, for example to find out whether a sink carries any of a source's events. */

const segmentsOf = (pattern: string): string[] => (pattern === '*' ? ['**'] : pattern.split(/[.:]/));

const matchesAnySegment = (part: string): boolean => part === '*' || part[0] === '{';

/** Whether one name can match both patterns. `visited` keeps `**` from making the search exponential. */
function intersects(a: string[], b: string[]): boolean {
  const visited = new Set<string>();
  const from = (inA: number, inB: number): boolean => {
    const [partA, partB] = [a[inA], b[inB]];
    if (partA === undefined && partB === undefined) return true;
    if (inA > a.length || inB > b.length || visited.has(`${inA} ${inB}`)) return false;
    visited.add(`${inA} ${inB}`);
    if (partA === '**' || partB === '**') return from(inA + 1, inB) || from(inA, inB + 1);
    if (partA === undefined || partB === undefined) return false;
    return (partA === partB || matchesAnySegment(partA) || matchesAnySegment(partB)) && from(inA + 1, inB + 1);
  };
  return from(0, 0);
}

/** Whether some event name could match a pattern in each of the two lists. */
export const overlaps = (some: readonly string[], others: readonly string[]): boolean =>
  some.some((one) => others.some((other) => intersects(segmentsOf(one), segmentsOf(other))));
