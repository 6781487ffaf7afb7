/** Returns a unique id that is not suitable as a secret. It avoids `crypto`, which some supported runtimes lack. */
export const randomId = (): string => Math.random().toString(36).slice(2) + Math.random().toString(36).slice(2);
