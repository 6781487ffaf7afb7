/** Sends the statements of a library's connections in turn, past a session that follows their transactions. */
import type { Records } from '../bridge/record-bridge.js';
import type { Dialect } from '../database/dialects.js';
import { followSessions, type Answer, type Sender, type Session, type Turn } from '../database/connection-state.js';
import { mutexOf, type Claim } from './connection-mutex.js';

/** What the adapters need of a library's connection. */
export interface Driver {
  dialectOf(connection: any): Dialect;
  /** The driver's own object for it, connected. */
  handleOf(connection: any): object | Promise<object>;
  send(connection: any, sql: string): Promise<unknown>;
}

/** What a write has in its turn. Without a transaction, its events are due at once. */
export type Writing = Pick<Turn, 'lockOf' | 'stands'> & Partial<Pick<Turn, 'transaction'>> & { direct: Direct };

/** Runs statements that belong to the turn, and so do not wait for it. */
export type Direct = <Result>(work: () => Promise<Result>) => Promise<Result>;

type Work = (writing: Writing) => Promise<unknown>;

/** Runs `work` in its turn, and resolves with its result. `row` names the one row that it is aimed at, if any. */
export type Write = (connection: object, row: string | undefined, work: Work) => Promise<unknown>;

/** The SQLite drivers are synchronous: connections to one file gain nothing by overlapping, and would block each other. */
const subjectOf = (connection: object, { family }: Dialect): unknown => (family === 'sqlite' ? family : connection);

const unlocked = async (): Promise<string> => '';

const stands = async (): Promise<boolean> => true;

/** Only keeps the writes to `subject` apart, for a connection whose other statements are not seen. */
export function writeAlone(
  owner: object,
  connection: object,
  subject: unknown,
  work: Work,
  lockOf = unlocked,
): Promise<unknown> {
  const turns = mutexOf(connection);
  const own = turns.current(owner, subject);
  const claim = own ?? turns.claim(owner, subject);
  const direct: Direct = (step) => turns.within(claim, step);
  const run = () => work({ ...(claim.transaction && { transaction: claim.transaction }), lockOf, stands, direct });
  return own ? run() : turns.take(claim, run);
}

/** For a module that was not given the connection. */
export const unfollowed =
  (records: Records, driver: Driver): Write =>
  (connection, _, work) => {
    const dialect = driver.dialectOf(connection);
    // Inside a MySQL transaction, only a locking read sees what others have committed since it began.
    const lockOf = async () => (dialect.family === 'mysql' ? dialect.lock : '');
    return writeAlone(records, connection, subjectOf(connection, dialect), work, lockOf);
  };

export class Connections {
  private readonly sessions = new Map<Dialect, (handle: object) => Session>();

  constructor(
    private readonly records: Records,
    private readonly driver: Driver,
    /** The connection whose statements come to `follow`, or the prototype of those. */
    private readonly target: object,
  ) {}

  claim(connection: object): Claim {
    return mutexOf(connection).claim(this.records, this.subjectOf(connection));
  }

  /** Sends one of the application's statements. Those that a write makes in its turn go straight through. */
  follow<Result>(
    connection: object,
    sql: string,
    send: () => Promise<Result>,
    answerOf: (result: Result) => Answer = () => undefined,
    claim?: Claim,
  ): Promise<Result> {
    if (!claim && this.isInTurn(connection)) return send();
    return this.inSession(connection, claim ?? this.claim(connection), (session, sender, direct) =>
      session.follow(sender, sql, () => direct(send), answerOf),
    );
  }

  readonly write: Write = async (connection, row, work) => {
    // A transaction of the write's own could end one that was never seen to begin.
    if (connection !== this.target && !Object.prototype.isPrototypeOf.call(this.target, connection)) {
      return unfollowed(this.records, this.driver)(connection, row, work);
    }
    // Such as by a mutator, while a row is read back.
    if (this.isInTurn(connection)) return writeAlone(this.records, connection, this.subjectOf(connection), work);
    const claim = this.claim(connection);
    const { family } = this.driver.dialectOf(connection);
    // On SQLite, the turn already keeps every other writer of this process out.
    const atomic = row !== undefined && family !== 'sqlite';
    let result: unknown;
    await this.inSession(connection, claim, (session, sender, direct) =>
      session.write(sender, { atomic }, async (turn) => {
        claim.transaction = turn.transaction;
        // PostgreSQL keeps a transaction open that it will only roll back.
        const isUsable = () => sender.send('SELECT 1').then(Boolean, () => false);
        result = await work({ ...turn, direct, ...(family === 'postgres' && { stands: isUsable }) });
      }),
    );
    return result;
  };

  private subjectOf(connection: object): unknown {
    return subjectOf(connection, this.driver.dialectOf(connection));
  }

  isInTurn(connection: object): boolean {
    return !!mutexOf(connection).current(this.records, this.subjectOf(connection));
  }

  private inSession<Result>(
    connection: object,
    claim: Claim,
    work: (session: Session, sender: Sender, direct: Direct) => Promise<Result>,
  ): Promise<Result> {
    const { records, driver, sessions } = this;
    const turns = mutexOf(connection);
    const dialect = driver.dialectOf(connection);
    const direct: Direct = (step) => turns.within(claim, step);
    if (!sessions.has(dialect)) sessions.set(dialect, followSessions(records, dialect));
    return turns.take(claim, async () => {
      const handle = await direct(async () => driver.handleOf(connection));
      const sender = { handle, send: (sql: string) => direct(() => driver.send(connection, sql)) };
      return work(sessions.get(dialect)!(handle), sender, direct);
    });
  }
}
