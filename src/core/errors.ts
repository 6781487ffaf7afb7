import { ERROR_BRAND } from '../internal/symbols.js';

/** Every error that Rail raises. Branch on `code`, which is stable; messages may improve. */
export class RailError extends Error {
  declare readonly code: string;
  declare readonly cause?: unknown;
  /** Some codes bring more, such as `path`, `issues` or `retryAfter`. */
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
