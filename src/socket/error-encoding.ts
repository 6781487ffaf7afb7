/** Encodes and decodes the errors that cross a socket or a port. */
import { RailError } from '../index.js';
import { decode, encode } from '../codec/codec.js';
import { bytesOf, type WireFailure } from './protocol.js';
import { isRailError } from '../util/errors.js';

/**
 * Encodes an error's code and message. Other fields are included only for a `RailError`, because a driver's error may
 * contain SQL or credentials. The stack, the cause and fields for which `isSecret` is true are never included.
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
      // A field cannot be encoded, so only the code and message are sent.
    }
  }
  // JSON spends at most six bytes on a character.
  return encode({ code: code.slice(0, 64), message: message.slice(0, Math.max(0, maxBytes / 6 - 70)) });
}

export function decodeFailure(json: unknown): RailError {
  const failure = decode(json) as WireFailure;
  // Properties are defined instead of assigned, because a key may be `__proto__`.
  return Object.defineProperties(
    new RailError(failure.code, failure.message),
    Object.getOwnPropertyDescriptors(failure) as PropertyDescriptorMap,
  );
}
