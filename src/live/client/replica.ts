/** A client's copy of one list. It takes messages and does no I/O. */
import { RailError } from '../../index.js';
import { LOAD_FAILED, type Cursor, type Edit, type Params, type ServerMessage } from '../protocol.js';
import { applyEdits, unlessSame, type Held } from './apply-edits.js';
import type { LiveState } from './types.js';

export const LOADING: LiveState<never> = /* @__PURE__ */ Object.freeze({
  rows: /* @__PURE__ */ Object.freeze([]),
  status: 'loading',
  error: undefined,
});

export class Replica {
  /** What listeners see. It follows the rest at `publish`. */
  state: LiveState<any> = LOADING;
  cursor: Cursor | null = null;
  /** Its number on the present connection, if it is open there. */
  id = 0;
  /** The latest `synced()` call, and the latest that the server has answered. */
  asked = 0;
  answered = 0;
  readonly listeners = new Set<() => void>();
  private held: Held = { rows: [], sent: [] };
  private status: LiveState['status'] = 'loading';
  private error: RailError | undefined;
  /** The pages of an update that is not yet whole, and its epoch if it is a load. */
  private pages: Edit[][] = [];
  private starting: string | undefined;

  constructor(
    readonly name: string,
    readonly params: Params,
  ) {}

  receive(message: ServerMessage, decode: (json: unknown) => unknown): void {
    if (message[1] === 'start') {
      this.pages = [];
      this.starting = message[2];
    } else if (message[1] === 'edit') {
      const [, , edits, version] = message;
      this.pages.push(edits);
      if (version === null) return;
      const { starting, cursor } = this;
      // If a row cannot be decoded, the next connection must not build on what is left.
      this.cursor = null;
      applyEdits(this.held, this.pages.length > 1 ? this.pages.flat() : edits, !!starting, decode);
      this.cursor = [starting ?? cursor![0], version];
      this.dropPages();
    } else if (message[1] === 'synced') {
      this.answered = message[2];
    } else if (message[1] === 'fail') {
      this.fail(message[2], message[3]);
    } else if (message[1] === 'live') {
      this.status = 'live';
      this.error = undefined;
    } else {
      this.fallBehind();
    }
  }

  fail(code: string, message: string): void {
    this.dropPages();
    if (code === LOAD_FAILED && this.cursor) return this.fallBehind();
    this.held = { rows: [], sent: [] };
    this.cursor = null;
    this.status = 'failed';
    if (this.error?.message !== message) this.error = new RailError(code, message);
  }

  /** The connection has changed, or the list was released. */
  disconnect(): void {
    this.id = 0;
    this.dropPages();
    this.fallBehind();
  }

  publish(): void {
    const { state, status, error } = this;
    const rows = unlessSame(state.rows, this.cursor ? this.held.rows.slice() : []);
    if (rows !== state.rows || status !== state.status || error !== state.error) {
      this.state = Object.freeze({ rows, status, error }) as LiveState;
    }
  }

  private fallBehind(): void {
    this.status = this.cursor ? 'stale' : 'loading';
    this.error = undefined;
  }

  private dropPages(): void {
    this.pages = [];
    this.starting = undefined;
  }
}
