/**
 * The order of a window whose primary key only the database can compare, such as text under a collation. Rows that tie
 * on the other sort keys keep the order of the last load. A new row that ties with another cannot be placed.
 */
import type { EncodedRow, RowComparator, RowDelta } from './sorted-rows.js';

export class TieOrder {
  /** Whether a comparison since the last load had no answer. Only another load can sort the rows then. */
  isUndecided = false;
  private positions = new Map<string | undefined, number>();

  /** `compareKeys` is exact for the first `exactKeys` sort keys. */
  constructor(
    private readonly compareKeys: RowComparator,
    private readonly exactKeys: number,
  ) {}

  /** Records the order of rows that the database has sorted. */
  learn(rows: readonly EncodedRow[]): void {
    this.positions = new Map(rows.map(({ id }, position) => [id, position]));
    this.isUndecided = false;
  }

  readonly compare = (a: EncodedRow, b: EncodedRow): number => {
    if (a.id === b.id) return 0;
    const exact = ({ sortKeys }: EncodedRow) => ({ sortKeys: sortKeys.slice(0, this.exactKeys) });
    const order = this.compareKeys(exact(a), exact(b));
    if (order) return order;
    const [first, second] = [this.positions.get(a.id), this.positions.get(b.id)];
    if (first !== undefined && second !== undefined) return first - second;
    this.isUndecided = true;
    return this.compareKeys(a, b);
  };
}

/**
 * Drops the updates and deletes of rows that are not in `held`. Those rows lie beyond the window, so their order does
 * not matter.
 */
export function withoutRowsOutsideWindow(deltas: RowDelta[], held: readonly EncodedRow[]): RowDelta[] {
  const counts = new Map<string | undefined, number>();
  for (const { row, weight } of deltas) counts.set(row.id, (counts.get(row.id) ?? 0) + weight);
  const heldIds = new Set(held.map(({ id }) => id));
  return deltas.filter(({ row: { id } }) => heldIds.has(id) || counts.get(id)! > 0);
}
