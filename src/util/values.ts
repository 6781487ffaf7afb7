/** The smallest helpers that several adapters need. */

export const isObject = (value: unknown): value is Record<string, any> => typeof value === 'object' && value !== null;

/** A callback that does nothing, such as the handler of a rejection that is reported elsewhere. */
export const ignore = (): void => {};
