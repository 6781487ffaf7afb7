/** A connection of Rail's own, which is made when it is needed and dropped when it fails or stalls. */
import { RailError } from '../../index.js';
import { nextTurn, withTimeout } from '../../util/time.js';
import type { Connection } from './clients.js';

export class Link {
  private connection: Connection | undefined;
  private closed = false;
  /** A client may leave a command unsettled when it is destroyed, and that must not keep a timer. */
  private readonly aborts = new Set<(cause: unknown) => void>();

  constructor(
    private readonly dial: () => Connection,
    private readonly timeout: number,
  ) {}

  /** After a rejection the command may or may not have run. `blocking` is how long Redis was told to wait. */
  async call(command: string[], blocking = 0): Promise<any> {
    if (this.closed) throw new RailError('CLOSED', 'The connection to Redis is closed');
    const connection = (this.connection ??= this.dial());
    let abort!: (cause: unknown) => void;
    const answer = new Promise((resolve, reject) => {
      this.aborts.add((abort = reject));
      connection.opened.then(() => connection.call(command)).then(resolve, reject);
    });
    // After a long pause of this process, the answer may be waiting to be read.
    const lastChance = (): Promise<unknown> =>
      Promise.race([answer, nextTurn().then(() => Promise.reject(this.silence()))]);
    try {
      return await withTimeout(answer, this.timeout + blocking, lastChance);
    } catch (cause) {
      if (this.connection === connection) this.drop(cause);
      throw cause;
    } finally {
      this.aborts.delete(abort);
    }
  }

  /** Runs a script, which Redis does atomically. Its `isNewLink` says whether the server may be another by now. */
  run(script: string, keys: string[], values: string[]): Promise<any> {
    const text = `local isNewLink = ${!this.connection}${script}`;
    return this.call(['EVAL', text, `${keys.length}`].concat(keys, values));
  }

  close(): void {
    this.closed = true;
    this.drop(new RailError('CLOSED', 'The connection to Redis is closed'));
  }

  private silence(): RailError {
    return new RailError('TIMEOUT', `Redis did not answer within ${this.timeout} ms`);
  }

  private drop(cause: unknown): void {
    this.aborts.forEach((abort) => abort(cause));
    this.connection?.destroy();
    this.connection = undefined;
  }
}
