const partsOf = (pattern: string): string[] => (pattern === '*' ? ['**'] : pattern.split(/[.:]/));

const isOpen = (part: string): boolean => part === '*' || part[0] === '{';

function meet(a: string[], b: string[]): boolean {
  const visited = new Set<string>();
  const from = (inA: number, inB: number): boolean => {
    const [partA, partB] = [a[inA], b[inB]];
    if (partA === undefined && partB === undefined) return true;
    if (inA > a.length || inB > b.length || visited.has(`${inA} ${inB}`)) return false;
    visited.add(`${inA} ${inB}`);
    if (partA === '**' || partB === '**') return from(inA + 1, inB) || from(inA, inB + 1);
    if (partA === undefined || partB === undefined) return false;
    return (partA === partB || isOpen(partA) || isOpen(partB)) && from(inA + 1, inB + 1);
  };
  return from(0, 0);
}

/** Whether some event's name may match a pattern of each list. */
export const overlaps = (some: readonly string[], others: readonly string[]): boolean =>
  some.some((one) => others.some((other) => meet(partsOf(one), partsOf(other))));
