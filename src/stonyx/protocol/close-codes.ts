/** The WebSocket close codes in use. */
export const CLOSE = {
  normal: 1000,
  goingAway: 1001,
  /** The close had no code, which is how `@stonyx/sockets` closes. */
  none: 1005,
  lost: 1006,
  malformed: 1007,
  refused: 1008,
  failed: 1011,
  tryAgain: 1013,
};

/** How long the other end has to answer a close before its socket is terminated, in milliseconds. */
export const CLOSE_GRACE = 1000;

/**
 * Stonyx refuses a client by closing. Any close before the auth reply is a refusal, unless its code indicates an
 * outage.
 */
export const isRefusal = (code: number): boolean =>
  code !== CLOSE.goingAway && code !== CLOSE.lost && !(code >= CLOSE.failed && code <= 1015);
