/**
 * A gap is a notice that events may have been lost. It is stored as an entry among the events, so each reader receives
 * it at the point where the loss occurred. The field names here are part of the stored format.
 */

export interface Gap {
  /**
   * An explanation for people. It never names an event, because it may reach a client that is not allowed to see that
   * event.
   */
  reason: string;
  /** The name of the lost event, if exactly one was lost. Without a name, every reader gets the gap. */
  event?: string | undefined;
  /** The clients that the lost event was addressed to, as in `LogEntry.audience`. */
  audience?: string | undefined;
  /** A summary of the lost event's data. See payload-summary.ts. */
  outline?: string | undefined;
  /** The gap only records that a source has started. It matters only to a client that connected before that. */
  start?: boolean | undefined;
}

export const UNREADABLE: Gap = { reason: 'An event could not be read' };

/** The event name under which a gap is stored. It is reserved, so no `receive` option can match it. */
export const GAP = 'rail.gap';

/** A gap as a log entry. Its audience matches no client, so a server of a release without gaps sends it to nobody. */
export interface GapEntry {
  id: string;
  event: string;
  data: string;
  audience: string;
}

export const gapEntry = (id: string, gap: Gap): GapEntry => ({
  id,
  event: GAP,
  data: JSON.stringify(gap),
  audience: '!',
});

const textOrNothing = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** Reads a stored gap. A malformed field is ignored, which can only make the gap reach more readers. */
export const readGap = (data: any): Gap => ({
  reason: textOrNothing(data?.reason) ?? 'Events were lost',
  event: textOrNothing(data?.event),
  audience: textOrNothing(data?.audience),
  outline: textOrNothing(data?.outline),
  start: data?.start === true,
});

/** Returns the gap that a log entry holds, or `undefined` for an ordinary event. */
export const gapOf = ({ event, data }: { event: string; data: string }): Gap | undefined =>
  event === GAP ? readGap(JSON.parse(data)) : undefined;
