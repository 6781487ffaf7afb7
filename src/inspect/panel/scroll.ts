import type { RecordedEvent } from '../event-store.js';
import { ROW_HEIGHT, type Viewport } from './list.js';

/**
 * Returns the scroll position for a list whose entries change from `before` to `after`. It shows `reveal` if that is
 * given. Otherwise a list that was at its end stays there, and any other keeps the same rows visible.
 */
export function nextTop(
  { top, height }: Viewport,
  before: RecordedEvent[],
  after: RecordedEvent[],
  reveal?: RecordedEvent,
): number {
  const end = Math.max(0, after.length * ROW_HEIGHT - height);
  const wasAtEnd = top >= before.length * ROW_HEIGHT - height - 2;
  const anchor = after.indexOf(before[Math.floor(top / ROW_HEIGHT)]!);
  let next = wasAtEnd ? end : anchor < 0 ? 0 : anchor * ROW_HEIGHT + (top % ROW_HEIGHT);

  const index = after.indexOf(reveal!);
  if (index >= 0) next = Math.min(index * ROW_HEIGHT, Math.max(next, (index + 1) * ROW_HEIGHT - height));
  return Math.min(next, end);
}
