/** One connection of the client: its authentication, its key and its heartbeat. */
import { RailError } from '../../index.js';
import { KEY_BYTES, type Cipher, type Key } from '../protocol/cipher.js';
import { CLOSE, CLOSE_GRACE, isRefusal } from '../protocol/close-codes.js';
import {
  AUTH,
  decode,
  encode,
  HEARTBEAT,
  nameOf,
  type Encoded,
  type MessageLimits,
  type WireMessage,
} from '../protocol/message.js';

export interface ConnectionSettings {
  auth: Encoded;
  /** Unset without encryption. */
  secret: { cipher: Cipher; globalKey: Key } | undefined;
  limits: MessageLimits & { authTime: number; queueBytes: number };
  heartbeat: { interval: number; timeout: number } | false;
}

/**
 * What became of an authentication that did not succeed. A stock server closes without a code both when its handler
 * refuses and when it crashes, and stays silent when the handler returns nothing.
 */
export type Rebuff = 'refused' | 'refused or crashed' | 'ignored';

export interface ConnectionOwner {
  /** `response` is what the server's auth handler returned. */
  opened(response: unknown): void;
  received(event: string, data: unknown): void;
  /** A message was skipped. `event` is its name, if that much could be read. */
  unreadable(event: string | undefined, cause: unknown): void;
  failed(cause: unknown): void;
  /** Called once, and last. */
  closed(code: number, reason: string, rebuff?: Rebuff): void;
}

function sessionKeyOf(text: unknown): Uint8Array | undefined {
  if (typeof text !== 'string' || !/^[A-Za-z\d+/]{43}=$/.test(text)) return;
  // Node 14 has no `atob`.
  if (typeof atob === 'undefined') return Buffer.from(text, 'base64');
  const binary = atob(text);
  return Uint8Array.from({ length: KEY_BYTES }, (_, index) => binary.charCodeAt(index));
}

export class Connection {
  private phase: 'connecting' | 'authenticating' | 'open' | 'closed' = 'connecting';
  private key: Key | undefined;
  /** The next thing due: the end of the wait for authentication, a heartbeat, or the end of the wait for its reply. */
  private timer: ReturnType<typeof setTimeout> | undefined;
  private awaitsHeartbeat = false;
  /** WebCrypto is asynchronous, so frames and the close behind them take turns. */
  private turn: Promise<unknown> = Promise.resolve();
  private unreadBytes = 0;
  /** Resolves once the socket is gone. */
  readonly gone: Promise<void>;
  private dismiss!: () => void;

  constructor(
    private readonly socket: WebSocket & { terminate?(): void },
    private readonly settings: ConnectionSettings,
    private readonly owner: ConnectionOwner,
  ) {
    let problem = '';
    this.key = settings.secret?.globalKey;
    this.gone = new Promise<void>((resolve) => (this.dismiss = resolve));
    this.after(settings.limits.authTime, () => {
      if (this.phase === 'connecting') this.drop('No answer to the connection');
      else this.drop('No answer to the authentication', 'ignored');
    });
    socket.binaryType = 'arraybuffer';
    socket.onopen = () => {
      if (this.phase === 'connecting') this.phase = 'authenticating';
      this.inTurn(() => this.send(settings.auth));
    };
    socket.onmessage = ({ data }) => this.take(typeof data === 'string' ? data : new Uint8Array(data));
    socket.onerror = (event) => {
      problem = (event as ErrorEvent).message ?? '';
      // Node's own WebSocket may never follow a failure to connect with a close.
      if (this.phase === 'connecting') this.drop(problem);
    };
    socket.onclose = ({ code, reason }) => {
      this.dismiss();
      this.inTurn(() => {
        const rebuff = code === CLOSE.none ? 'refused or crashed' : 'refused';
        this.end(code, reason || problem, this.phase === 'authenticating' && isRefusal(code) ? rebuff : undefined);
      });
    };
  }

  /** Bytes that were sent but have not left this process. */
  get buffered(): number {
    return this.socket.bufferedAmount;
  }

  /** Resolves with whether the message went out. `claim` is asked at the last moment, and may call it off. */
  async send({ text, bytes }: Encoded, claim = () => true): Promise<boolean> {
    const frame = this.key ? await this.key.seal(bytes) : text;
    if (this.phase === 'closed' || this.socket.readyState !== 1 || !claim()) return false;
    this.socket.send(frame as string | Uint8Array<ArrayBuffer>);
    return true;
  }

  /** Says goodbye, and cuts the socket if the server does not answer. */
  close(reason: string, rebuff?: Rebuff): void {
    if (this.phase === 'closed') return;
    const grace = setTimeout(() => this.cut(), CLOSE_GRACE);
    void this.gone.then(() => clearTimeout(grace));
    this.end(rebuff ? CLOSE.refused : CLOSE.normal, reason, rebuff);
    this.socket.close(CLOSE.normal);
  }

  private cut(): void {
    if (this.socket.terminate) this.socket.terminate();
    else this.socket.close();
    this.dismiss();
  }

  private drop(reason: string, rebuff?: Rebuff): void {
    this.end(CLOSE.lost, reason, rebuff);
    this.cut();
  }

  private end(code: number, reason: string, rebuff?: Rebuff): void {
    if (this.phase === 'closed') return;
    this.phase = 'closed';
    clearTimeout(this.timer);
    this.owner.closed(code, reason, rebuff);
  }

  private after(delay: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, delay);
  }

  private inTurn(step: () => unknown): void {
    this.turn = this.turn.then(() => this.phase !== 'closed' && step()).catch((cause) => this.owner.failed(cause));
  }

  private take(frame: string | Uint8Array): void {
    if (this.unreadBytes > this.settings.limits.queueBytes) return this.drop('Messages arrive too fast to be read');
    this.unreadBytes += frame.length;
    this.inTurn(async () => {
      this.unreadBytes -= frame.length;
      let plain, message;
      try {
        plain = this.key ? await this.decrypt(this.key, frame) : frame;
        message = decode(plain, this.settings.limits);
      } catch (cause) {
        if (this.phase !== 'closed') this.owner.unreadable(plain && nameOf(plain), cause);
      }
      if (message && this.phase !== 'closed') this.read(message);
    });
  }

  private async decrypt(key: Key, frame: string | Uint8Array): Promise<Uint8Array> {
    if (typeof frame === 'string') throw new RailError('MALFORMED_FRAME', 'Message is not encrypted');
    try {
      return await key.open(frame);
    } catch (cause) {
      throw new RailError('MALFORMED_FRAME', 'Message cannot be decrypted', { cause });
    }
  }

  private read(message: WireMessage): void {
    const { request } = message;
    if (this.awaitsHeartbeat) this.scheduleHeartbeat();
    if (request === AUTH) {
      if (this.phase === 'authenticating') this.finishAuth(message);
    } else if (typeof request === 'string') {
      // Early servers push in `data`.
      this.owner.received(request, 'response' in message ? message.response : message.data);
    }
  }

  private finishAuth({ response, sessionKey }: WireMessage): void {
    const { secret } = this.settings;
    if (!response) return this.close('Authentication refused', 'refused');
    if (secret) {
      const bytes = sessionKeyOf(sessionKey);
      if (!bytes) return this.close('The server sent no session key', 'refused');
      this.key = secret.cipher.key(bytes);
    }
    this.phase = 'open';
    this.scheduleHeartbeat();
    this.owner.opened(response);
  }

  private scheduleHeartbeat(): void {
    const { heartbeat, limits } = this.settings;
    this.awaitsHeartbeat = false;
    if (!heartbeat) return clearTimeout(this.timer);
    this.after(heartbeat.interval, () => {
      this.awaitsHeartbeat = true;
      this.after(heartbeat.timeout, () => this.drop('No answer to the heartbeat'));
      this.inTurn(() => this.send(encode({ request: HEARTBEAT }, limits)));
    });
  }
}
