/** A gap as it is stored among events, so that it reaches each reader at its place in their order. */

export interface Gap {
  /** For people. It names no event, since it may reach a client that must not know of that one. */
  reason: string;
  /** The one event that was lost, if that is known. Without it, the gap is for everyone. */
  event?: string | undefined;
  /** Which clients that event was for, as in a log's entry. */
  audience?: string | undefined;
  /** What is known of that event's data: see payload-summary.ts. */
  outline?: string | undefined;
  /** Nothing was on its way yet: an intake has begun, which is news only to a client that came before it. */
  start?: boolean | undefined;
}

export const UNREADABLE: Gap = { reason: 'An event could not be read' };

/** Reserved, so no `receive` list takes it for an event. */
export const GAP = 'rail.gap';

/** Has the shape of a log's entry. A server that knows no gaps gives an unknown audience to nobody. */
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

/** Takes parsed JSON from a store. What it cannot read makes the gap wider, never narrower. */
export const readGap = (data: any): Gap => ({
  reason: textOrNothing(data?.reason) ?? 'Events were lost',
  event: textOrNothing(data?.event),
  audience: textOrNothing(data?.audience),
  outline: textOrNothing(data?.outline),
  start: data?.start === true,
});

/** The gap that a log's entry stands for, if it is one. */
export const gapOf = ({ event, data }: { event: string; data: string }): Gap | undefined =>
  event === GAP ? readGap(JSON.parse(data)) : undefined;
