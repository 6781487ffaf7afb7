import { ERROR_BRAND } from '../internal/symbols.js';

/**
 * The class of every error that Rail raises. Test `code`, which is stable, rather than the message, which may change.
 *
 * @example
 * ```ts
 * import { Rail, RailError } from 'rail-bus';
 *
 * try {
 *   await new Rail().request('price.quote');
 * } catch (error) {
 *   if (error instanceof RailError && error.code === 'NO_RESPONDER') console.log('Nothing answers.');
 * }
 * ```
 */
export class RailError extends Error {
  declare readonly code: string;
  declare readonly cause?: unknown;
  /** Some codes come with further fields, such as `path`, `issues` or `retryAfter`. */
  readonly [detail: string]: any;

  /** `details` become fields of the error, such as `cause`. */
  constructor(code: string, message: string, details?: object) {
    super(message);
    Object.assign(this, { name: 'RailError', code }, details);
  }

  /** @internal */
  get [ERROR_BRAND](): boolean {
    return true;
  }

  /**
   * A program may load several builds, such as the ES one and the CommonJS one, and each has a class of its own.
   * @internal
   */
  static [Symbol.hasInstance](value: any): boolean {
    const isRailError = typeof value === 'object' && value !== null && ERROR_BRAND in value;
    return this === RailError ? isRailError : Function.prototype[Symbol.hasInstance].call(this, value);
  }
}

/** The message of an error, or any other value as text. It never throws. */
export function textOf(value: unknown): string {
  try {
    return String((value as Error | undefined)?.message ?? value);
  } catch {
    return typeof value;
  }
}
