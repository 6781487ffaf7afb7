/** A connection that belongs to Rail. It opens on first use, and is replaced after it fails or times out. */
import { RailError } from '../../index.js';
import { nextTurn, withTimeout } from '../../util/time.js';
import type { ClientConnection } from './clients.js';

export class RedisConnection {
  private connection: ClientConnection | undefined;
  private closed = false;
  /** Rejects the running commands. A destroyed client may never settle them, which would leave their timers running. */
  private readonly aborts = new Set<(cause: unknown) => void>();

  constructor(
    private readonly dial: () => ClientConnection,
    private readonly timeout: number,
  ) {}

  /** If this rejects, the command may or may not have run. `blocking` is the `BLOCK` time of a blocking read. */
  async call(command: string[], blocking = 0): Promise<any> {
    if (this.closed) throw new RailError('CLOSED', 'The connection to Redis is closed');
    const connection = (this.connection ??= this.dial());
    let abort!: (cause: unknown) => void;
    const answer = new Promise((resolve, reject) => {
      this.aborts.add((abort = reject));
      connection.opened.then(() => connection.call(command)).then(resolve, reject);
    });
    // If this process was paused, the reply may have arrived already, so the event loop gets one more turn.
    const lastChance = (): Promise<unknown> =>
      Promise.race([answer, nextTurn().then(() => Promise.reject(this.timeoutError()))]);
    try {
      return await withTimeout(answer, this.timeout + blocking, lastChance);
    } catch (cause) {
      if (this.connection === connection) this.drop(cause);
      throw cause;
    } finally {
      this.aborts.delete(abort);
    }
  }

  /**
   * Runs a Lua script. The script's variable `isNewConnection` tells it that Redis may have restarted or failed over.
   */
  run(script: string, keys: string[], values: string[]): Promise<any> {
    const text = `local isNewConnection = ${!this.connection}${script}`;
    return this.call(['EVAL', text, `${keys.length}`].concat(keys, values));
  }

  close(): void {
    this.closed = true;
    this.drop(new RailError('CLOSED', 'The connection to Redis is closed'));
  }

  private timeoutError(): RailError {
    return new RailError('TIMEOUT', `Redis did not answer within ${this.timeout} ms`);
  }

  private drop(cause: unknown): void {
    this.aborts.forEach((abort) => abort(cause));
    this.connection?.destroy();
    this.connection = undefined;
  }
}
