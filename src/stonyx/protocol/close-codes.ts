/** The WebSocket close codes in use. A stock server sends none, which is read as 1005. */
export const CLOSE = {
  normal: 1000,
  goingAway: 1001,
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
