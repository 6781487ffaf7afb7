/** The standard WebSocket close codes that Rail uses. Each protocol adds codes of its own from 4000 up. */

export const NORMAL = 1000;
export const GOING_AWAY = 1001;
export const LOST = 1006;
export const OVER_LIMIT = 1008;
export const TOO_LARGE = 1009;
export const TRY_LATER = 1013;
