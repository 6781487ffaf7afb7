/** A connection that belongs to Rail. It opens on first use, and is replaced after it fails or times out. */
import { RailError } from '../../index.js';
import { nextTurn, now, withTimeout } from '../../util/time.js';
import type { ClientConnection } from './clients.js';

/** How long a connection must be unused to count as idle, in milliseconds. Redis's shortest `timeout` is a second. */
const IDLE_TIME = 500;

export class RedisConnection {
  private connection: ClientConnection | undefined;
  private closed = false;
  private answeredAt = 0;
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
      const reply = await withTimeout(answer, this.timeout + blocking, lastChance);
      this.answeredAt = now();
      return reply;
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

  /**
   * Runs `action`, and runs it once more if it fails on a connection that had been idle. Redis, proxies and firewalls
   * all drop idle connections, sometimes without telling the client, so such a failure is not a sign of an outage. The
   * second attempt opens a new connection. The first may have run, so `action` must be safe to repeat.
   */
  async retryIfIdle<Result>(action: () => Promise<Result>): Promise<Result> {
    const wasIdle = !!this.connection && now() - this.answeredAt >= IDLE_TIME;
    try {
      return await action();
    } catch (cause) {
      if (!wasIdle || this.closed) throw cause;
      return action();
    }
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
