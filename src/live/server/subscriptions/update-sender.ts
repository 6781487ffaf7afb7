/** Brings one client's copy of a list up to date, as fast as its connection takes it. It queues nothing. */
import type { ServerExtensionPort } from '../../../internal/socket-extension.js';
import type { Cursor } from '../../protocol.js';
import type { ListFailure } from '../failure.js';
import type { UpdateHistory } from '../views/update-history.js';
import type { EditPage } from './update-pages.js';

/** Keeps a failure within the smallest frame that a server may have. */
const MAX_MESSAGE = 250;

export class UpdateSender {
  /** The update that is on its way. */
  private update: { history: UpdateHistory; pages: EditPage[]; next: number; version: number } | undefined;
  /** The last status sent. A client that opens a list takes it for stale. */
  private told: 'live' | 'stale' | ListFailure = 'stale';

  constructor(
    private readonly port: ServerExtensionPort<unknown>,
    private readonly id: number,
    /** What the client has, once it has read all that was sent. */
    private cursor: Cursor | null,
  ) {}

  /** Whether the client's rows come from this history, so that its updates cannot take them back in time. */
  follows(history: UpdateHistory | undefined): boolean {
    return !!history && this.cursor?.[0] === history.epoch;
  }

  /** Returns whether the client has been sent all of `history`. */
  sendRows(history: UpdateHistory): boolean {
    const { port, id } = this;
    if (this.update && this.update.history !== history) this.abandon();
    while (this.update || !this.follows(history) || this.cursor![1] !== history.version) {
      if (port.isFull) return false;
      if (!this.update) {
        this.begin(history);
        continue;
      }
      const { pages, version } = this.update;
      const { text, bytes } = pages[this.update.next++]!;
      const isLast = this.update.next === pages.length;
      const body = `[${id},"edit",[${text}],${isLast ? version : null}]`;
      port.send(body, body.length - text.length + bytes);
      if (isLast) {
        this.cursor = [history.epoch, version];
        this.update = undefined;
      }
    }
    return true;
  }

  /** Returns whether the client has been told. */
  sendStatus(status: 'live' | 'stale' | ListFailure): boolean {
    const { told } = this;
    if (told === status) return true;
    if (typeof status === 'string') {
      if (!this.send(status)) return false;
    } else if (typeof told === 'string' || told.message !== status.message) {
      if (!this.send('fail', status.code.slice(0, 64), status.message.slice(0, MAX_MESSAGE))) return false;
      this.abandon();
    }
    this.told = status;
    return true;
  }

  /** Returns whether there was room. */
  send(...parts: unknown[]): boolean {
    if (this.port.isFull) return false;
    const body = JSON.stringify([this.id, ...parts]);
    this.port.send(body, Buffer.byteLength(body));
    return true;
  }

  private begin(history: UpdateHistory): void {
    const pages = this.follows(history) && history.after(this.cursor![1]);
    if (pages) {
      this.update = { history, pages, next: 0, version: this.cursor![1] + 1 };
    } else {
      this.send('start', history.epoch);
      this.update = { history, pages: history.whole(), next: 0, version: history.version };
    }
  }

  /** Whatever the client then holds, the next update starts from nothing. */
  private abandon(): void {
    this.update = undefined;
    this.cursor = null;
  }
}
