/** The feed's line to the database: one statement at a time, each with a deadline, and a new session after a failure. */
import { RailError } from '../../index.js';
import type { PostgresDriver, DriverSession } from './drivers.js';
import { namesOf, RAISED, RESTORED } from '../sql/names.js';
import type { FeedSettings } from '../options.js';
import { withTimeout } from '../../util/time.js';

const ignore = (): void => {};

/** A lock that was not free, and a deadlock. */
export const LOCK_FAILURES = ['55P03', '40P01'];

/** Errors that say nothing against the session: those, a lack of rights, and a restore. */
const HARMLESS = [...LOCK_FAILURES, '42501', RESTORED];

/**
 * At a stricter level, the loser of a race to install would not see what the winner made, and a read of the outbox
 * could fail a writer's serializable transaction.
 */
const ISOLATION = 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ';

export function withDeadline<T>(driver: PostgresDriver, timeout: number, work: Promise<T>): Promise<T> {
  if (driver.embedded) return work;
  return withTimeout(work, timeout, () => {
    throw new RailError('TIMEOUT', `PostgreSQL did not answer the change feed within ${timeout} ms`);
  });
}

export class ReaderConnection {
  private session: Promise<DriverSession> | undefined;
  private tail: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    private readonly driver: PostgresDriver,
    private readonly settings: FeedSettings,
    private readonly wake: () => void,
  ) {}

  /** Resolves with the first value of the first row. Always text, so no type parser or transform of the user's applies. */
  queryValue(sql: string): Promise<string | undefined> {
    const answer = this.tail.then(() => this.run(sql));
    this.tail = answer.catch(ignore);
    return answer;
  }

  /** Waits only briefly, since the session may be stalled. */
  close(): Promise<void> {
    this.closed = true;
    return withTimeout(this.drop(), Math.min(this.settings.timeout, 1000), ignore);
  }

  private async run(sql: string): Promise<string | undefined> {
    if (this.closed) throw new RailError('CLOSED', 'The change feed is detached');
    try {
      const session = await (this.session ? this.session : this.open());
      const [row] = await this.bounded(session.run(this.driver.embedded ? sql : ISOLATION + sql));
      return (row && Object.values(row)[0]) ?? undefined;
    } catch (cause: any) {
      if (!HARMLESS.includes(cause?.code)) void this.drop();
      const code = RAISED[cause?.code];
      throw code ? new RailError(code, cause.message, { cause }) : cause;
    }
  }

  private async open(): Promise<DriverSession> {
    const { listen, schema } = this.settings;
    const session = await this.bounded((this.session = this.driver.open(this.wake)));
    // Where LISTEN is refused, polling does its work.
    if (listen) await this.bounded(session.listen(namesOf(schema).channel)).catch(ignore);
    return session;
  }

  private async drop(): Promise<void> {
    const { session } = this;
    this.session = undefined;
    await session?.then((opened) => opened.close()).catch(ignore);
  }

  private bounded<T>(work: Promise<T>): Promise<T> {
    return withDeadline(this.driver, this.settings.timeout, work);
  }
}
