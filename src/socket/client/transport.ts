/** Wraps one WebSocket of a client. After `close`, the listener is never called again. */
import { now } from '../../util/time.js';
import { LAST_PIECE, LOST, MORE_PIECES } from '../protocol.js';

export interface TransportListener {
  open(): void;
  /** Receives a whole frame, or `undefined` when only a piece of one has arrived. */
  frame(text: string | undefined): void;
  close(code: number, reason: string): void;
}

export interface ClientTransport {
  /** When it last received a frame, and last wrote one, by `now()`. */
  receivedAt: number;
  sentAt: number;
  /** Whether it ever connected. */
  hasOpened?: boolean;
  start(socket: WebSocket): void;
  write(frame: string): void;
  /** With `onEnd`, it waits up to `delay` ms for the server's answer. */
  close(code: number, delay?: number, onEnd?: () => void): void;
}

const CLOSING = 2;

export function createTransport(listener: TransportListener): ClientTransport {
  let socket: WebSocket & { terminate?(): void };
  let pieces = '';
  const lose = (code = LOST, reason?: string): void => listener.close(code, reason || 'The connection was lost');

  const read = ({ data }: MessageEvent): void => {
    transport.receivedAt = now();
    const isLast = data[0] === LAST_PIECE;
    if (!isLast && data[0] !== MORE_PIECES) return listener.frame(data);
    const text = pieces + data.slice(1);
    pieces = isLast ? '' : text;
    listener.frame(isLast ? text : undefined);
  };

  const transport: ClientTransport = {
    receivedAt: now(),
    sentAt: 0,
    start(given) {
      socket = given;
      socket.onopen = () => {
        transport.hasOpened = true;
        listener.open();
      };
      socket.onclose = ({ code, reason }) => lose(code, reason);
      // Node's own WebSocket may fire no close after failing to connect.
      socket.onerror = (event) => {
        // Browsers give no cause. Other runtimes do, such as an HTTP status or a bad certificate.
        const { error, message } = (event ?? {}) as ErrorEvent;
        const cause = error?.cause?.message || message || error?.code;
        if (!transport.hasOpened) lose(LOST, cause && `Cannot connect: ${cause}`);
      };
      socket.onmessage = read;
    },
    write(frame) {
      transport.sentAt = now();
      socket.send(frame);
    },
    close(code, delay, onEnd) {
      if (!socket) return onEnd?.();
      let timer: ReturnType<typeof setTimeout> | undefined = undefined;
      const release = (): void => {
        clearTimeout(timer);
        socket.terminate?.();
        onEnd?.();
      };
      socket.onopen = socket.onmessage = socket.onclose = null;
      // `ws` throws an error that has no handler.
      socket.onerror = () => {};
      socket.close(code);
      if (!onEnd || socket.readyState !== CLOSING) return release();
      timer = setTimeout((socket.onclose = release), delay);
    },
  };
  return transport;
}
