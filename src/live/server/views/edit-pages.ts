/** Turns lists, and the differences between them, into the pages of edits that clients get. */
import type { EncodedRow, RowComparator } from './sorted-rows.js';

/** Edits as JSON text, without the brackets around them. */
export interface EditPage {
  readonly text: string;
  readonly bytes: number;
}

/** Returns the pages that turn `before` into `after`, which is none if they are equal. */
export type RowDiff = (before: readonly EncodedRow[], after: EncodedRow[]) => EditPage[];

/** The most bytes that a message adds to one row. */
export const ENVELOPE = 100;

/** Small enough that sending one list does not hold up the connection's other traffic. */
const PAGE_BYTES = 64 * 1024;

export class PageBuilder {
  private readonly pages: EditPage[] = [];
  private readonly room: number;
  private edits: string[] = [];
  private bytes = 0;

  constructor(bodyBytes: number) {
    this.room = Math.min(PAGE_BYTES, bodyBytes - ENVELOPE);
  }

  /** The first page, once an edit has failed to fit in it. */
  get firstFull(): EditPage | undefined {
    return this.pages[0];
  }

  remove(index: number): void {
    const edit = `[${index}]`;
    this.add(edit, edit.length);
  }

  put(index: number, removes: number, { text, bytes }: EncodedRow): void {
    const head = `[${index},${removes},`;
    this.add(`${head}${text}]`, head.length + bytes + 1);
  }

  finish(): EditPage[] {
    if (this.edits.length) this.endPage();
    return this.pages;
  }

  private endPage(): void {
    this.pages.push({ text: this.edits.join(), bytes: this.bytes });
    this.edits = [];
    this.bytes = 0;
  }

  private add(edit: string, bytes: number): void {
    if (this.edits.length && this.bytes + bytes >= this.room) this.endPage();
    this.bytes += bytes + (this.edits.length ? 1 : 0);
    this.edits.push(edit);
  }
}

/** Returns one page of a whole list, which inserts the rows from `start` up to `end`. */
export function pageOfRows(rows: readonly EncodedRow[], start: number, bodyBytes: number): [EditPage, end: number] {
  const builder = new PageBuilder(bodyBytes);
  for (let index = start; index < rows.length; index++) {
    builder.put(index, 0, rows[index]!);
    if (builder.firstFull) return [builder.firstFull, index];
  }
  return [builder.finish()[0] ?? { text: '', bytes: 0 }, rows.length];
}

/** Compares two lists that are both sorted by `compare`, in one pass. */
export function diffSorted(
  before: readonly EncodedRow[],
  after: readonly EncodedRow[],
  compare: RowComparator,
  bodyBytes: number,
): EditPage[] {
  const builder = new PageBuilder(bodyBytes);
  const puts: [index: number, removes: number][] = [];
  let kept = 0;
  for (let from = 0, to = 0; from < before.length || to < after.length;) {
    const old = before[from];
    const next = after[to];
    const order = old === next ? 0 : !old ? 1 : !next ? -1 : compare(old, next);
    if (order < 0) {
      builder.remove(kept);
      from++;
    } else if (order > 0) {
      puts.push([to++, 0]);
    } else {
      if (old !== next && old!.text !== next!.text) puts.push([to, 1]);
      from++;
      to++;
      kept++;
    }
  }
  for (const [index, removes] of puts) builder.put(index, removes, after[index]!);
  return builder.finish();
}
