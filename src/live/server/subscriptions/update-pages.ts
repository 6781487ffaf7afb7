/** Turns lists, and the differences between them, into the pages of edits that clients get. */
import type { RowComparator, EncodedRow } from '../views/sorted-rows.js';

/** Edits as JSON text, without the brackets around them. */
export interface EditPage {
  readonly text: string;
  readonly bytes: number;
}

/** The most that a message adds to one row. */
export const ENVELOPE = 100;

/** Small enough that one list's load does not hold up the connection's other traffic. */
const PAGE_BYTES = 64 * 1024;

class PageBuilder {
  private readonly pages: EditPage[] = [];
  private readonly room: number;
  private edits: string[] = [];
  private bytes = 0;

  constructor(bodyBytes: number) {
    this.room = Math.min(PAGE_BYTES, bodyBytes - ENVELOPE);
  }

  get isEmpty(): boolean {
    return !this.edits.length;
  }

  remove(index: number): void {
    const edit = `[${index}]`;
    this.add(edit, edit.length);
  }

  put(index: number, removes: number, { text, bytes }: EncodedRow): void {
    const head = `[${index},${removes},`;
    this.add(`${head}${text}]`, head.length + bytes + 1);
  }

  end(): EditPage[] {
    this.pages.push({ text: this.edits.join(), bytes: this.bytes });
    this.edits = [];
    this.bytes = 0;
    return this.pages;
  }

  private add(edit: string, bytes: number): void {
    if (this.edits.length && this.bytes + bytes >= this.room) this.end();
    this.bytes += bytes + (this.edits.length ? 1 : 0);
    this.edits.push(edit);
  }
}

/** The whole list. An empty one has one empty page. */
export function pagesOf(rows: readonly EncodedRow[], bodyBytes: number): EditPage[] {
  const pager = new PageBuilder(bodyBytes);
  rows.forEach((entry, index) => pager.put(index, 0, entry));
  return pager.end();
}

/** What turns `before` into `after`: no pages if they are the same. */
export function diff(
  before: readonly EncodedRow[],
  after: readonly EncodedRow[],
  compare: RowComparator,
  bodyBytes: number,
): EditPage[] {
  const pager = new PageBuilder(bodyBytes);
  const puts: [index: number, removes: number][] = [];
  let kept = 0;
  for (let from = 0, to = 0; from < before.length || to < after.length;) {
    const old = before[from];
    const next = after[to];
    const order = old === next ? 0 : !old ? 1 : !next ? -1 : compare(old, next);
    if (order < 0) {
      pager.remove(kept);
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
  for (const [index, removes] of puts) pager.put(index, removes, after[index]!);
  return pager.isEmpty ? [] : pager.end();
}
