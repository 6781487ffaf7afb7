/** Unique, but no secret. It needs no `crypto`, which the feed's entry cannot count on. */
export const randomId = (): string => Math.random().toString(36).slice(2) + Math.random().toString(36).slice(2);
