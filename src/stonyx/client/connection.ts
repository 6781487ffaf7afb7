/** One connection of the Stonyx client, with its authentication, encryption key and heartbeat. */
import { RailError } from '../../index.js';
import { KEY_BYTES, type Cipher, type CipherKey } from '../protocol/cipher.js';
import { CLOSE, CLOSE_GRACE, isRefusal } from '../protocol/close-codes.js';
import {
  AUTH,
  decode,
  encode,
  HEARTBEAT,
  nameOf,
  type EncodedMessage,
  type MessageLimits,
  type StonyxMessage,
} from '../protocol/message.js';

export interface StonyxClientConnectionSettings {
  auth: EncodedMessage;
  /** Unset without encryption. */
  secret: { cipher: Cipher; globalKey: CipherKey } | undefined;
  limits: MessageLimits & { authTime: number; queueBytes: number };
  heartbeat: { interval: number; timeout: number } | false;
}

/**
 * How an authentication failed. A server that runs `@stonyx/sockets` closes without a code both when its auth handler
 * refuses and when it crashes, and sends nothing when the handler returns nothing.
 */
export type AuthFailure = 'refused' | 'refused or crashed' | 'ignored';

export interface StonyxClientCallbacks {
  /** `response` is what the server's auth handler returned. */
  opened(response: unknown): void;
  received(event: string, data: unknown): void;
  /** A message was skipped. `event` is its name, if the name could be read. */
  unreadable(event: string | undefined, cause: unknown): void;
  failed(cause: unknown): void;
  /** Called once, after every other callback. */
  closed(code: number, reason: string, authFailure?: AuthFailure): void;
}

function sessionKeyOf(text: unknown): Uint8Array | undefined {
  if (typeof text !== 'string' || !/^[A-Za-z\d+/]{43}=$/.test(text)) return;
  // Node 14 has no `atob`.
  if (typeof atob === 'undefined') return Buffer.from(text, 'base64');
  const binary = atob(text);
  return Uint8Array.from({ length: KEY_BYTES }, (_, index) => binary.charCodeAt(index));
}

export class StonyxClientConnection {
  private phase: 'connecting' | 'authenticating' | 'open' | 'closed' = 'connecting';
  private key: CipherKey | undefined;
  /**
   * The one running timer: the authentication deadline, the next heartbeat, or the deadline for a heartbeat's reply.
   */
  private timer: ReturnType<typeof setTimeout> | undefined;
  private awaitsHeartbeat = false;
  /** WebCrypto is asynchronous, so frames and the close event are handled through this chain to keep their order. */
  private steps: Promise<unknown> = Promise.resolve();
  private unreadBytes = 0;
  /** Resolves once the socket is closed. */
  readonly gone: Promise<void>;
  private resolveGone!: () => void;

  constructor(
    private readonly socket: WebSocket & { terminate?(): void },
    private readonly settings: StonyxClientConnectionSettings,
    private readonly callbacks: StonyxClientCallbacks,
  ) {
    let problem = '';
    this.key = settings.secret?.globalKey;
    this.gone = new Promise<void>((resolve) => (this.resolveGone = resolve));
    this.after(settings.limits.authTime, () => {
      if (this.phase === 'connecting') this.drop('No answer to the connection');
      else this.drop('No answer to the authentication', 'ignored');
    });
    socket.binaryType = 'arraybuffer';
    socket.onopen = () => {
      if (this.phase === 'connecting') this.phase = 'authenticating';
      this.enqueue(() => this.send(settings.auth));
    };
    socket.onmessage = ({ data }) => this.take(typeof data === 'string' ? data : new Uint8Array(data));
    socket.onerror = (event) => {
      problem = (event as ErrorEvent).message ?? '';
      // Node's built-in WebSocket may never emit `close` after it fails to connect.
      if (this.phase === 'connecting') this.drop(problem);
    };
    socket.onclose = ({ code, reason }) => {
      this.resolveGone();
      this.enqueue(() => {
        const authFailure = code === CLOSE.none ? 'refused or crashed' : 'refused';
        this.end(code, reason || problem, this.phase === 'authenticating' && isRefusal(code) ? authFailure : undefined);
      });
    };
  }

  /** Bytes that were sent but have not left this process. */
  get buffered(): number {
    return this.socket.bufferedAmount;
  }

  /** Resolves with whether the message was sent. `claim` is called just before sending, and returns false to cancel. */
  async send({ text, bytes }: EncodedMessage, claim = () => true): Promise<boolean> {
    const frame = this.key ? await this.key.seal(bytes) : text;
    if (this.phase === 'closed' || this.socket.readyState !== 1 || !claim()) return false;
    this.socket.send(frame as string | Uint8Array<ArrayBuffer>);
    return true;
  }

  /** Starts the closing handshake, and terminates the socket if the server does not answer. */
  close(reason: string, authFailure?: AuthFailure): void {
    if (this.phase === 'closed') return;
    const grace = setTimeout(() => this.terminate(), CLOSE_GRACE);
    void this.gone.then(() => clearTimeout(grace));
    this.end(authFailure ? CLOSE.refused : CLOSE.normal, reason, authFailure);
    this.socket.close(CLOSE.normal);
  }

  private terminate(): void {
    if (this.socket.terminate) this.socket.terminate();
    else this.socket.close();
    this.resolveGone();
  }

  private drop(reason: string, authFailure?: AuthFailure): void {
    this.end(CLOSE.lost, reason, authFailure);
    this.terminate();
  }

  private end(code: number, reason: string, authFailure?: AuthFailure): void {
    if (this.phase === 'closed') return;
    this.phase = 'closed';
    clearTimeout(this.timer);
    this.callbacks.closed(code, reason, authFailure);
  }

  private after(delay: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, delay);
  }

  private enqueue(step: () => unknown): void {
    this.steps = this.steps
      .then(() => this.phase !== 'closed' && step())
      .catch((cause) => this.callbacks.failed(cause));
  }

  private take(frame: string | Uint8Array): void {
    if (this.unreadBytes > this.settings.limits.queueBytes) return this.drop('Messages arrive too fast to be read');
    this.unreadBytes += frame.length;
    this.enqueue(async () => {
      this.unreadBytes -= frame.length;
      let plain, message;
      try {
        plain = this.key ? await this.decrypt(this.key, frame) : frame;
        message = decode(plain, this.settings.limits);
      } catch (cause) {
        if (this.phase !== 'closed') this.callbacks.unreadable(plain && nameOf(plain), cause);
      }
      if (message && this.phase !== 'closed') this.read(message);
    });
  }

  private async decrypt(key: CipherKey, frame: string | Uint8Array): Promise<Uint8Array> {
    if (typeof frame === 'string') throw new RailError('MALFORMED_FRAME', 'Message is not encrypted');
    try {
      return await key.open(frame);
    } catch (cause) {
      throw new RailError('MALFORMED_FRAME', 'Message cannot be decrypted', { cause });
    }
  }

  private read(message: StonyxMessage): void {
    const { request } = message;
    if (this.awaitsHeartbeat) this.scheduleHeartbeat();
    if (request === AUTH) {
      if (this.phase === 'authenticating') this.finishAuth(message);
    } else if (typeof request === 'string') {
      // Early releases of the Stonyx server put pushed data in `data`.
      this.callbacks.received(request, 'response' in message ? message.response : message.data);
    }
  }

  private finishAuth({ response, sessionKey }: StonyxMessage): void {
    const { secret } = this.settings;
    if (!response) return this.close('Authentication refused', 'refused');
    if (secret) {
      const bytes = sessionKeyOf(sessionKey);
      if (!bytes) return this.close('The server sent no session key', 'refused');
      this.key = secret.cipher.key(bytes);
    }
    this.phase = 'open';
    this.scheduleHeartbeat();
    this.callbacks.opened(response);
  }

  private scheduleHeartbeat(): void {
    const { heartbeat, limits } = this.settings;
    this.awaitsHeartbeat = false;
    if (!heartbeat) return clearTimeout(this.timer);
    this.after(heartbeat.interval, () => {
      this.awaitsHeartbeat = true;
      this.after(heartbeat.timeout, () => this.drop('No answer to the heartbeat'));
      this.enqueue(() => this.send(encode({ request: HEARTBEAT }, limits)));
    });
  }
}
