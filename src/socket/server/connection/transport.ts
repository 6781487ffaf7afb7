/** Wraps one WebSocket of a server: reading and writing frames, and closing. */
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import type { BufferBudget, BufferHolder } from '../../../net/server/buffer-budget.js';
import * as wire from '../../protocol.js';
import { parseFrame } from '../inbound/frame-parser.js';
import type { ResolvedLimits } from '../types.js';
import { SHORT_TEXT, textFrame } from './text-frame.js';

/** Milliseconds that a client gets to answer a close. */
const CLOSE_TIME = 1000;

/** The memory that `ws` takes for each chunk and each fragment of an unfinished message, in addition to their bytes. */
const CHUNK_BYTES = 512;
const FRAGMENT_BYTES = 112;

export interface FrameReceiver {
  /** The memory of the messages that wait in the receiver, in either direction. */
  readonly bufferedBytes: number;
  /** `text` is the whole frame, of `bytes` bytes. */
  receive(messages: wire.SocketClientMessage[], text: string, bytes: number): void;
  /**
   * With a code, the transport is about to close and can still write. Without one, the connection is gone. `isDeliberate`
   * means that the client ended its session on purpose.
   */
  end(code: number | undefined, isDeliberate: boolean): void;
}

const isLeadSurrogate = (code: number): boolean => (code & 0xfc00) === 0xd800;

export class ServerTransport implements BufferHolder {
  identity = '';
  receiver: FrameReceiver | undefined;
  isClosed = false;
  /** Whether the client can put a frame together from pieces. */
  takesPieces = false;
  private frames = 0;
  /** Whether `ws` writes to `stream` itself, so that frames can be written there too. Bun's version of `ws` does not. */
  private readonly ownsStream: boolean;
  private buffers: BufferBudget | undefined;
  /** The memory of the message that is still arriving. */
  private unfinishedBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly socket: WebSocket,
    private readonly stream: Socket,
    private readonly limits: ResolvedLimits,
    onGone: (transport: ServerTransport) => void,
    private readonly onDrop: (reason: string) => void,
  ) {
    this.ownsStream = !process.versions.bun && !socket.extensions && (socket as any)._socket === stream;
    socket.on('message', (data: Buffer, isBinary) => this.read(data, isBinary));
    // `ws` has sent its own close by now.
    socket.on('error', () => this.close(wire.MALFORMED, 'The frame is malformed'));
    socket.on('close', (code) => {
      clearTimeout(this.timer);
      this.end(undefined, code === wire.NORMAL);
      this.buffers?.remove(this);
      this.buffers = undefined;
      onGone(this);
    });
  }

  /** A counter that grows whenever the client sends anything, even part of a frame. */
  get progress(): number {
    return this.frames + (this.stream?.bytesRead || 0);
  }

  /** Whether everything that was written has been handed to the operating system. */
  get isFlushed(): boolean {
    return !this.socket.bufferedAmount;
  }

  /** Counts what this connection buffers against its user, from now until the socket is gone. */
  countBuffers(identity: string, buffers: BufferBudget): void {
    this.identity = identity;
    this.buffers = buffers;
    let { frames } = this;
    let chunkBytes = 0;
    // This runs after `ws` has read the chunk, so a message that arrived whole never counts as unfinished.
    this.stream?.on?.('data', (chunk: Buffer) => {
      chunkBytes = frames === this.frames ? chunkBytes + chunk.length + CHUNK_BYTES : 0;
      frames = this.frames;
      // `ws` has no public count of fragments, and each can take sixteen times its size on the wire.
      const fragments: number = (this.socket as any)._receiver?._fragments?.length ?? 0;
      this.unfinishedBytes = chunkBytes + fragments * FRAGMENT_BYTES;
      this.recountBuffers();
    });
  }

  recountBuffers(): void {
    this.buffers?.update(this);
  }

  measure(): number {
    return this.socket.bufferedAmount + this.unfinishedBytes + (this.receiver?.bufferedBytes ?? 0);
  }

  drop(reason: string): void {
    this.buffers = undefined;
    this.close(wire.TOO_SLOW, reason);
    this.socket.terminate();
    this.onDrop(reason);
  }

  write(frame: string): void {
    const { socket, limits } = this;
    // A client can acknowledge data that it has not read, so the socket's own buffer is checked too.
    if (socket.bufferedAmount > 2 * (limits.unackedBytes + limits.frameBytes)) {
      return this.close(wire.TOO_SLOW, `${limits.unackedBytes} bytes went unread`);
    }
    if (frame.length <= SHORT_TEXT && this.ownsStream && socket.readyState === socket.OPEN)
      this.stream.write(textFrame(frame));
    else if (frame.length <= wire.PIECE || !this.takesPieces) socket.send(frame);
    else this.writeInPieces(frame);
    if (socket.bufferedAmount) this.recountBuffers();
  }

  close(code: number, reason: string): void {
    if (this.isClosed) return;
    this.end(code, false);
    this.timer = setTimeout(() => this.socket.terminate(), CLOSE_TIME);
    // A close frame has room for 123 bytes.
    for (reason = reason.slice(0, 123); Buffer.byteLength(reason) > 123;) reason = reason.slice(0, -1);
    this.socket.close(code, reason);
  }

  private writeInPieces(frame: string): void {
    this.stream?.cork?.();
    for (let start = 0, end; start < frame.length; start = end) {
      end = start + wire.PIECE;
      if (isLeadSurrogate(frame.charCodeAt(end - 1))) end--;
      this.socket.send((end < frame.length ? wire.MORE_PIECES : wire.LAST_PIECE) + frame.slice(start, end));
    }
    this.stream?.uncork?.();
  }

  private end(code: number | undefined, isDeliberate: boolean): void {
    const { receiver } = this;
    this.isClosed = true;
    this.receiver = undefined;
    receiver?.end(code, isDeliberate);
  }

  private read(data: Buffer, isBinary: boolean): void {
    if (!this.receiver) return;
    const { frameBytes } = this.limits;
    if (data.length > frameBytes) return this.close(wire.TOO_LARGE, `A frame is over ${frameBytes} bytes`);
    if (isBinary) return this.close(wire.MALFORMED, 'A frame must be text');
    const text = data.toString();
    let messages: wire.SocketClientMessage[];
    try {
      messages = parseFrame(text);
    } catch (error) {
      return this.close(wire.MALFORMED, (error as Error).message);
    }
    this.frames++;
    this.receiver.receive(messages, text, data.length);
  }
}
