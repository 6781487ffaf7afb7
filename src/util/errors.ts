/** Compares the name, because a program can load the core twice, as ESM and as CommonJS. */
export const isRailError = (error: unknown): boolean => (error as Error | undefined)?.name === 'RailError';
