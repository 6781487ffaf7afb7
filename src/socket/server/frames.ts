/** Reads a client's frames. */
import { RailError } from '../../index.js';
import type { ClientMessage } from '../protocol.js';

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

const isOptionalText = (value: unknown): boolean =>
  value === undefined || (typeof value === 'string' && value.length <= 256);

function isMessage(message: unknown): boolean {
  if (!Array.isArray(message)) return false;
  const [type, first, second] = message;
  if (type === 'emit' || type === 'ask') {
    return message.length === 4 && isCount(first) && first > 0 && typeof second === 'string';
  }
  if (type === 'pong') return message.length === 2 && isCount(first);
  return (
    type === 'hello' &&
    message.length === 2 &&
    isCount(first?.version) &&
    [first.session, first.epoch, first.offset].every(isOptionalText)
  );
}

/** Throws `MALFORMED_FRAME`, with a message that is fit to be a close reason. Data is decoded later, by itself. */
export function parseFrame(text: string): ClientMessage[] {
  let frame: unknown;
  try {
    frame = JSON.parse(text);
  } catch {
    throw new RailError('MALFORMED_FRAME', 'A frame must be JSON');
  }
  if (!Array.isArray(frame) || !frame.length) {
    throw new RailError('MALFORMED_FRAME', 'A frame must be a list of messages');
  }
  const index = frame.findIndex((message) => !isMessage(message));
  if (index >= 0) throw new RailError('MALFORMED_FRAME', `Message ${index} of the frame is malformed`);
  return frame;
}
