import type { Entry } from '../event-store.js';
import { ROW_HEIGHT, type Viewport } from './list.js';

/**
 * Where the list should be scrolled when its entries change from `before` to `after`: to `reveal` if there is one,
 * else to the end if it was there, else so that the rows in sight stay put while older ones are dropped.
 */
export function nextTop({ top, height }: Viewport, before: Entry[], after: Entry[], reveal?: Entry): number {
  const end = Math.max(0, after.length * ROW_HEIGHT - height);
  const wasAtEnd = top >= before.length * ROW_HEIGHT - height - 2;
  const anchor = after.indexOf(before[Math.floor(top / ROW_HEIGHT)]!);
  let next = wasAtEnd ? end : anchor < 0 ? 0 : anchor * ROW_HEIGHT + (top % ROW_HEIGHT);

  const index = after.indexOf(reveal!);
  if (index >= 0) next = Math.min(index * ROW_HEIGHT, Math.max(next, (index + 1) * ROW_HEIGHT - height));
  return Math.min(next, end);
}
