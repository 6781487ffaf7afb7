/** One client's connection to the Stonyx server, with its authentication, encryption key and rate limits. */
import { randomBytes } from 'node:crypto';
import type { WebSocket } from 'ws';
import { HEADER_BYTES, KEY_BYTES } from '../protocol/cipher.js';
import { CLOSE, CLOSE_GRACE } from '../protocol/close-codes.js';
import type { BufferBudget, BufferHolder } from '../../net/server/buffer-budget.js';
import { StonyxInbox, type RunningTotal } from './inbox.js';
import {
  AUTH,
  decode,
  encode,
  HEARTBEAT,
  MESSAGE_LIMITS,
  type EncodedMessage,
  type StonyxMessage,
} from '../protocol/message.js';
import type { ResolvedStonyxLimits } from './options.js';

interface SyncKey {
  seal(plain: Uint8Array): Uint8Array;
  open(frame: Uint8Array): Uint8Array;
}

export interface StonyxServerConnectionSettings {
  /** Unset without encryption. */
  secret: { globalKey: SyncKey; key(bytes: Uint8Array): SyncKey } | undefined;
  limits: ResolvedStonyxLimits;
  isAccepted(event: string): boolean;
  buffers: BufferBudget;
  runningTotal: RunningTotal;
}

/** Means that a service which authentication needs has failed, so the client should try again. */
export const OUTAGE = Symbol('outage');

export interface StonyxServerCallbacks {
  /** Resolves with the user, with `OUTAGE`, or with something falsy to refuse. Never rejects. */
  authenticate(credentials: unknown): Promise<unknown>;
  /** A client that is not authenticated sent a message that cannot be read. */
  unreadable(reason: string): void;
  joined(user: unknown): void;
  left(): void;
  /** Resolves once the message has been handled. It never rejects. */
  received(event: string, data: unknown): Promise<void>;
}

export const maxPayloadOf = ({ secret, limits }: StonyxServerConnectionSettings): number =>
  limits.frameBytes + (secret ? HEADER_BYTES : 0);

export class StonyxServerConnection implements BufferHolder {
  /** Stonyx has no user ids, so all connections count against one total. */
  readonly identity = '';
  private readonly inbox: StonyxInbox;
  private key: SyncKey | undefined;
  private isJoined = false;
  private isAuthenticating = false;
  private isEnded = false;
  private hasAnswered = true;
  /** The deadline for authentication, or for the answer to a close. */
  private timer: ReturnType<typeof setTimeout> | undefined;
  /** Resolves once the socket is closed and its last message has been read. */
  readonly gone: Promise<void>;

  constructor(
    private readonly socket: WebSocket,
    private readonly settings: StonyxServerConnectionSettings,
    private readonly callbacks: StonyxServerCallbacks,
  ) {
    this.key = settings.secret?.globalKey;
    this.inbox = new StonyxInbox(socket, settings.limits, settings.runningTotal, (frame) => this.read(frame));
    this.startAuthDeadline();
    socket.on('message', (frame: Buffer) => this.inbox.add(frame));
    socket.on('pong', () => (this.hasAnswered = true));
    // `ws` has already closed the socket with the appropriate code.
    socket.on('error', () => this.close(CLOSE.malformed, 'Bad frame'));
    this.gone = new Promise((resolve) => socket.on('close', resolve))
      .then(() => this.inbox.drained())
      .then(() => {
        this.end();
        clearTimeout(this.timer);
        settings.buffers.remove(this);
      });
  }

  send({ text, bytes }: EncodedMessage, key = this.key): void {
    if (this.socket.readyState !== this.socket.OPEN) return;
    if (this.socket.bufferedAmount > this.settings.limits.queueBytes) return this.close(CLOSE.tryAgain, 'Too slow');
    this.socket.send(key ? key.seal(bytes) : text);
    this.settings.buffers.update(this);
  }

  measure(): number {
    return this.socket.bufferedAmount;
  }

  /** Frees the unread messages at once. A close frame would have to wait behind them. */
  drop(): void {
    this.socket.terminate();
    this.end();
  }

  /** Takes no more messages, and resolves when the running ones have been answered. */
  async drain(): Promise<void> {
    this.inbox.stop();
    if (this.isJoined) await this.inbox.finished();
  }

  close(code: number, reason: string): void {
    if (this.isEnded) return;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.socket.terminate(), CLOSE_GRACE);
    this.socket.close(code, reason);
    this.end();
  }

  /** Stonyx servers send no heartbeat, but every WebSocket client answers a protocol-level ping. */
  ping(): void {
    if (this.socket.readyState !== this.socket.OPEN) return;
    // While the socket is paused, the client's pong may be waiting behind its other messages.
    if (!this.hasAnswered && !this.inbox.hasBacklog) return this.socket.terminate();
    this.hasAnswered = false;
    this.socket.ping();
  }

  private end(): void {
    this.isEnded = true;
    this.inbox.stop();
    this.leave();
  }

  private leave(): void {
    if (!this.isJoined) return;
    this.isJoined = false;
    this.callbacks.left();
  }

  private startAuthDeadline(): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(
      () => this.close(CLOSE.tryAgain, 'Authentication timed out'),
      this.settings.limits.authTime,
    );
  }

  private unpack(frame: Uint8Array): StonyxMessage | void {
    let plain;
    try {
      plain = this.key?.open(frame) ?? frame;
      return decode(plain, this.settings.limits);
    } catch (cause) {
      const reason = plain ? (cause as Error).message : 'Message cannot be decrypted';
      if (!this.isJoined) this.callbacks.unreadable(`${reason}. Check authKey and encryption at both ends`);
      this.close(CLOSE.malformed, reason);
    }
  }

  private read(frame: Uint8Array): Promise<void> | void {
    const { request, data } = this.unpack(frame) ?? {};
    this.hasAnswered = true;
    if (request === AUTH) return this.authenticate(data);
    if (request === HEARTBEAT) {
      if (this.isJoined) this.send(encode({ request, response: true }, MESSAGE_LIMITS));
    } else if (typeof request === 'string' && this.settings.isAccepted(request)) {
      if (this.isJoined) return this.callbacks.received(request, data);
      this.close(CLOSE.refused, 'Not authenticated');
    }
  }

  private async authenticate(credentials: unknown): Promise<void> {
    if (this.isAuthenticating) return this.close(CLOSE.refused, 'Authentication is under way');
    if (this.isJoined) this.startAuthDeadline();
    this.isAuthenticating = true;
    const user = await this.callbacks.authenticate(credentials);
    this.isAuthenticating = false;
    if (user === OUTAGE) return this.close(CLOSE.tryAgain, 'Authentication is unavailable');
    // An `@stonyx/sockets` client treats any reply named `auth` as success, so a refusal has to be a close.
    if (!user) return this.close(CLOSE.refused, 'Authentication refused');
    this.leave();
    if (this.isEnded) return;

    const { secret } = this.settings;
    const bytes = secret && randomBytes(KEY_BYTES);
    const reply = { request: AUTH, response: 'success', sessionKey: bytes?.toString('base64') };
    clearTimeout(this.timer);
    this.send(encode(reply, MESSAGE_LIMITS), secret?.globalKey);
    if (this.isEnded) return;
    this.key = secret?.key(bytes!);
    this.isJoined = true;
    this.callbacks.joined(user);
  }
}
