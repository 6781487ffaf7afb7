/** Reads a client's frames. */
import { RailError } from '../../../index.js';
import type { SocketClientMessage, WorkMessage } from '../../protocol.js';

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;

const isOptionalText = (value: unknown): boolean =>
  value === undefined || (typeof value === 'string' && value.length <= 256);

const isText = (value: unknown): boolean => typeof value === 'string';

const isHello = (hello: any): boolean =>
  isCount(hello?.version) &&
  [hello.session, hello.epoch, hello.offset, hello.server].every(isOptionalText) &&
  (hello.revision === undefined || isCount(hello.revision)) &&
  (hello.receive === undefined || (Array.isArray(hello.receive) && hello.receive.every(isText)));

function isMessage(message: unknown): boolean {
  if (!Array.isArray(message)) return false;
  const { length, 0: type, 1: first, 2: second } = message;
  switch (type) {
    case 'emit':
    case 'ask':
      return length === 4 && isCount(first) && first > 0 && isText(second);
    case 'pong':
    case 'cancel':
      return length === 2 && isCount(first);
    case 'join':
      return length === 3 && isCount(first) && isText(second);
    case 'leave':
      return length === 2 && isText(first);
    case 'probe':
    case 'rejoined':
      return length === 1;
    case 'auth':
      return length <= 2;
    case 'x':
      return length === 3 && isText(first) && isOptionalText(first);
    default:
      return type === 'hello' && length === 2 && isHello(first);
  }
}

export const isWork = (message: SocketClientMessage): message is WorkMessage =>
  message[0] === 'emit' || message[0] === 'ask';

/** Throws `MALFORMED_FRAME`, with a message that can serve as a close reason. Each event's data is decoded later. */
export function parseFrame(text: string): SocketClientMessage[] {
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
