/**
 * Writes the messages of one list, and tracks what its client has. It holds no rows of its own: every page comes from
 * the view's history at the moment when it is sent. Each call sends at most one message.
 */
import type { ServerExtensionPort } from '../../../internal/socket-extension.js';
import type { Cursor } from '../../protocol.js';
import type { ListFailure } from '../failure.js';
import { pageOfRows, type EditPage } from '../views/edit-pages.js';
import type { PinnedRows, UpdateHistory } from '../views/update-history.js';

export type SentStatus = 'live' | 'stale' | ListFailure;

/** These keep a failure within the smallest frame that a server may have. */
const MAX_CODE = 64;
const MAX_MESSAGE = 250;

export function sendMessage(port: ServerExtensionPort<unknown>, ...parts: unknown[]): void {
  const body = JSON.stringify(parts);
  port.send(body, Buffer.byteLength(body));
}

export class UpdateSender {
  /** The last status that was sent. A client that opens a list considers it stale. */
  sentStatus: SentStatus = 'stale';
  /** The whole list, while it is on its way. */
  private transfer: { history: UpdateHistory; pin: PinnedRows; nextRow: number } | undefined;
  /** How many pages of the update after the cursor have been sent. */
  private sentPages = 0;
  private answeredTicket = 0;

  constructor(
    private readonly port: ServerExtensionPort<unknown>,
    private readonly id: number,
    /** What the client has, once it has read all that was sent. */
    private cursor: Cursor | null,
  ) {}

  /** The version of the client's rows. */
  get version(): number | undefined {
    return this.cursor?.[1];
  }

  /** Whether the client's rows come from this history, so that its updates cannot take them back in time. */
  isOnHistory(history: UpdateHistory | undefined): boolean {
    return !!history && this.cursor?.[0] === history.epoch;
  }

  hasAll(history: UpdateHistory | undefined): boolean {
    return this.isOnHistory(history) && this.version === history!.version;
  }

  /** Whether updates can bring the client up to date. Otherwise it needs the whole list. */
  canUpdate(history: UpdateHistory): boolean {
    return this.hasAll(history) || (this.isOnHistory(history) && !!history.after(this.version!));
  }

  /** Sends a page of the next update. Call it only if `canUpdate`, and not `hasAll`. */
  sendUpdatePage(history: UpdateHistory): void {
    const pages = history.after(this.version!)!;
    const page = pages[this.sentPages++]!;
    this.sendPage(page, history, this.sentPages === pages.length ? this.version! + 1 : null);
  }

  /** Sends the next message of the whole list. Returns whether it was the last. */
  sendWholePage(history: UpdateHistory): boolean {
    const { transfer } = this;
    const rows = transfer?.history === history ? transfer.pin.rows : undefined;
    if (!transfer || !rows) {
      this.abandon();
      this.transfer = { history, pin: history.pin(), nextRow: 0 };
      sendMessage(this.port, this.id, 'start', history.epoch);
      return false;
    }
    const [page, end] = pageOfRows(rows, transfer.nextRow, this.port.bodyBytes);
    const isLast = end === rows.length;
    transfer.nextRow = end;
    if (isLast) this.abandon();
    this.sendPage(page, history, isLast ? transfer.pin.version : null);
    return isLast;
  }

  /** Returns whether it sent a message. */
  sendStatus(status: SentStatus): boolean {
    const { sentStatus } = this;
    this.sentStatus = status;
    if (typeof status === 'string') {
      if (sentStatus === status) return false;
      sendMessage(this.port, this.id, status);
    } else {
      if (typeof sentStatus !== 'string' && sentStatus.message === status.message) return false;
      sendMessage(this.port, this.id, 'fail', status.code.slice(0, MAX_CODE), status.message.slice(0, MAX_MESSAGE));
      this.abandon();
    }
    return true;
  }

  /** Returns whether it sent a message. */
  sendSynced(ticket: number): boolean {
    if (ticket === this.answeredTicket) return false;
    this.answeredTicket = ticket;
    sendMessage(this.port, this.id, 'synced', ticket);
    return true;
  }

  /** Forgets what the client has, so that the next rows it gets are the whole list. */
  abandon(): void {
    this.transfer?.history.unpin(this.transfer.pin);
    this.transfer = undefined;
    this.cursor = null;
    this.sentPages = 0;
  }

  /** `version` is given with the last page. */
  private sendPage({ text, bytes }: EditPage, { epoch }: UpdateHistory, version: number | null): void {
    const body = `[${this.id},"edit",[${text}],${version}]`;
    this.port.send(body, body.length - text.length + bytes);
    if (version === null) return;
    this.cursor = [epoch, version];
    this.sentPages = 0;
  }
}
