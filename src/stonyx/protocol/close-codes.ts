/** The WebSocket close codes in use. */
export const CLOSE = {
  normal: 1000,
  goingAway: 1001,
  /** No code was given, which is how a stock server closes. */
  none: 1005,
  lost: 1006,
  malformed: 1007,
  refused: 1008,
  failed: 1011,
  tryAgain: 1013,
};

/** Milliseconds that the other end has to answer a close before its socket is cut. */
export const CLOSE_GRACE = 1000;

/** Stonyx refuses a client by closing, so any close before the auth reply is a refusal unless it tells of an outage. */
export const isRefusal = (code: number): boolean =>
  code !== CLOSE.goingAway && code !== CLOSE.lost && !(code >= CLOSE.failed && code <= 1015);
