/** A client's copy of one list: a state machine that takes the server's messages and does no I/O. */
import { RailError } from '../../index.js';
import { LOAD_FAILED, type Cursor, type Edit, type Params, type ServerMessage } from '../protocol.js';
import { applyEdits, reuseIfEqual, type RowArrays } from './apply-edits.js';
import { TICKS_UNTIL_STALE } from './connection-monitor.js';
import type { LiveState } from './types.js';

export const LOADING: LiveState<never> = /* @__PURE__ */ Object.freeze({
  rows: /* @__PURE__ */ Object.freeze([]),
  status: 'loading',
  error: undefined,
});

export class Replica {
  /** What listeners see. Only `publish` changes it. */
  state: LiveState<any> = LOADING;
  cursor: Cursor | null = null;
  /** The list's id on the current connection, or 0 if it is not open there. */
  id = 0;
  /** Calls of `synced()` are numbered. These are the latest call, and the latest that the server has answered. */
  syncRequested = 0;
  syncAnswered = 0;
  readonly listeners = new Set<() => void>();
  private arrays: RowArrays = { rows: [], encoded: [] };
  private status: LiveState['status'] = 'loading';
  private error: RailError | undefined;
  /** The pages of an update whose last page has not arrived, and its epoch if the update is a full load. */
  private pages: Edit[][] = [];
  private loadEpoch: string | undefined;
  /** The ticks for which that update has been incomplete. */
  private pageTicks = 0;

  constructor(
    readonly name: string,
    readonly params: Params,
  ) {}

  receive(message: ServerMessage, decode: (json: unknown) => unknown): void {
    if (message[1] === 'start') {
      this.pages = [];
      this.loadEpoch = message[2];
    } else if (message[1] === 'edit') {
      const [, , edits, version] = message;
      this.pages.push(edits);
      if (version === null) return;
      const { loadEpoch, cursor } = this;
      // If decoding throws, the rows are half updated. Without a cursor, the next connection loads them again.
      this.cursor = null;
      applyEdits(this.arrays, this.pages.length > 1 ? this.pages.flat() : edits, !!loadEpoch, decode);
      this.cursor = [loadEpoch ?? cursor![0], version];
      this.dropPages();
      if (this.status === 'loading') this.markStale();
    } else if (message[1] === 'synced') {
      this.syncAnswered = message[2];
    } else if (message[1] === 'fail') {
      this.fail(message[2], message[3]);
    } else if (message[1] === 'live') {
      this.status = 'live';
      this.error = undefined;
    } else {
      this.markStale();
    }
  }

  fail(code: string, message: string, cause?: unknown): void {
    const { error } = this;
    this.dropPages();
    if (code === LOAD_FAILED && this.cursor) return this.markStale();
    this.clear();
    this.status = 'failed';
    this.error = error?.message === message ? error : new RailError(code, message, cause ? { cause } : undefined);
  }

  /** Forgets the rows, and the cursor from which the server would resume them. */
  clear(): void {
    this.arrays = { rows: [], encoded: [] };
    this.cursor = null;
    this.markStale();
  }

  /** Handles a tick of the connection monitor. Returns whether the state may have changed. */
  tick(): boolean {
    return this.pages.length > 0 && ++this.pageTicks === TICKS_UNTIL_STALE;
  }

  /** The connection has changed, or the list was released. */
  disconnect(): void {
    this.id = 0;
    this.dropPages();
    this.markStale();
  }

  /** `isDelayed` means that the server's messages are overdue, so that its last status cannot be trusted. */
  publish(isDelayed = false): void {
    const { state, error } = this;
    const isBehind = isDelayed || this.pageTicks >= TICKS_UNTIL_STALE;
    const status = isBehind && this.status === 'live' ? 'stale' : this.status;
    const rows = reuseIfEqual(state.rows, this.cursor && !error ? this.arrays.rows.slice() : []);
    if (rows !== state.rows || status !== state.status || error !== state.error) {
      this.state = Object.freeze({ rows, status, error }) as LiveState;
    }
  }

  private markStale(): void {
    this.status = this.cursor ? 'stale' : 'loading';
    this.error = undefined;
  }

  private dropPages(): void {
    this.pages = [];
    this.pageTicks = 0;
    this.loadEpoch = undefined;
  }
}
