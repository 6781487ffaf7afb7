/**
 * Builds short WebSocket text frames. `ws` builds a frame anew for each recipient, and writes its header and payload
 * separately. A broadcast needs only one frame, and one write for each recipient.
 */

/** The most characters for which the UTF-8 length is sure to fit in a header's 16 bits. */
export const SHORT_TEXT = 16 * 1024;

const FINAL_TEXT_FRAME = 0x81;
const LENGTH_FOLLOWS = 126;

let lastText = '';
let lastFrame = Buffer.of(FINAL_TEXT_FRAME, 0);

/** Returns an unmasked, uncompressed frame as in RFC 6455, section 5.2. Callers share the buffer, so do not change it. */
export function textFrame(text: string): Buffer {
  if (text === lastText) return lastFrame;
  const length = Buffer.byteLength(text);
  const header = length < LENGTH_FOLLOWS ? 2 : 4;
  const frame = Buffer.allocUnsafe(header + length);
  frame[0] = FINAL_TEXT_FRAME;
  frame[1] = Math.min(length, LENGTH_FOLLOWS);
  if (header === 4) frame.writeUInt16BE(length, 2);
  frame.write(text, header);
  lastText = text;
  return (lastFrame = frame);
}
