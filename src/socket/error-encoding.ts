/** Errors as the other end of a link sees them. */
import { RailError } from '../index.js';
import { decode, encode } from '../codec/codec.js';
import { bytesOf, type Failure } from './protocol.js';
import { isRailError } from '../util/errors.js';

/**
 * Encodes the code and message of an error. Only a `RailError` gives its other fields too: a driver's error may hold
 * SQL or credentials. The stack and the cause never go, nor a field that `isSecret`.
 */
export function encodeFailure(error: any, maxBytes = Infinity, isSecret?: (field: unknown) => boolean): string {
  const code = typeof error?.code === 'string' ? error.code : 'REMOTE_ERROR';
  const text = typeof error === 'string' ? error : error?.message;
  const message = typeof text === 'string' ? text : 'The other side failed';
  if (isRailError(error)) {
    try {
      const { name: _name, cause: _cause, stack: _stack, ...fields } = error.toJSON?.() ?? error;
      for (const key in fields) if (isSecret?.(fields[key])) delete fields[key];
      const whole = encode({ ...fields, code, message }, undefined, false, maxBytes);
      if (bytesOf(whole) <= maxBytes) return whole;
    } catch {
      // A field cannot cross; the code and message still do.
    }
  }
  // JSON spends at most six bytes on a character.
  return encode({ code: code.slice(0, 64), message: message.slice(0, Math.max(0, maxBytes / 6 - 70)) });
}

export function decodeFailure(json: unknown): RailError {
  const failure = decode(json) as Failure;
  // Defines, never assigns: a key may be `__proto__`.
  return Object.defineProperties(
    new RailError(failure.code, failure.message),
    Object.getOwnPropertyDescriptors(failure) as PropertyDescriptorMap,
  );
}
