/** Ninots gives no notice of a commit, so the calls that end a transaction are wrapped. */
import type { Records } from '../bridge.js';
import type { RecordTransaction } from '../held.js';
import { wrap, type Proceed } from '../wrap.js';

type End = (committed: boolean) => void;

const SAVEPOINT_METHODS = { savepoint: 'savepoint', rollbackTo: 'rollbackTo', releaseSavepoint: 'release' } as const;

/** Returns a function that gives the open transaction. On SQLite, every write on the connection joins it. */
export function watchNinotsTransactions(records: Records, connection: object, Transaction: object | undefined) {
  let open: RecordTransaction | undefined;

  /** One call may be built on another, so a second opening counts as a savepoint. */
  function enter(): End {
    const outer = open;
    const transaction = (open ??= records.transaction());
    let ended = false;
    const end: End = (committed) => {
      if (ended) return;
      ended = true;
      if (outer) return committed ? transaction.release(end) : transaction.rollbackTo(end);
      open = undefined;
      return committed ? transaction.commit() : transaction.rollback();
    };
    if (outer) transaction.savepoint(end);
    return end;
  }

  /** Opens only when the callback starts, since BEGIN may fail. A callback that runs again was rolled back. */
  async function follow(callback: Proceed, run: Proceed): Promise<unknown> {
    let end: End | undefined;
    try {
      const result = await run((...args: unknown[]) => {
        end?.(false);
        end = enter();
        return callback(...args);
      });
      end?.(true);
      return result;
    } finally {
      end?.(false);
    }
  }

  /** The wrappers go with the object, which ends with its transaction. */
  function followHandle(handle: any): void {
    const end = enter();
    const transaction = open!;
    const after = (name: string | symbol, note: (args: unknown[], failed: boolean, result?: unknown) => void) => {
      const method = handle[name];
      if (typeof method !== 'function') return;
      handle[name] = async (...args: unknown[]) => {
        const result = await Promise.resolve(method.apply(handle, args)).catch((cause) => {
          note(args, true);
          throw cause;
        });
        note(args, false, result);
        return result;
      };
    };
    // A COMMIT that fails may leave the transaction open, to be tried again or rolled back.
    after('commit', (_, failed) => (failed ? !handle.isActive && end(false) : end(true)));
    after('rollback', () => end(false));
    after((Symbol as any).asyncDispose ?? Symbol.for('Symbol.asyncDispose'), () => end(false));
    for (const [name, effect] of Object.entries(SAVEPOINT_METHODS)) {
      after(name, ([given], failed, result) => failed || transaction[effect](given ?? result));
    }
  }

  wrap(records, connection, 'begin', ({ proceed }, callback, ...rest) =>
    follow(callback, (followed) => proceed(followed, ...rest)),
  );
  if (Transaction) {
    wrap(records, Transaction, 'execute', ({ proceed }, on, callback, ...rest) =>
      on === connection
        ? follow(callback, (followed) => proceed(on, followed, ...rest))
        : proceed(on, callback, ...rest),
    );
    wrap(records, Transaction, 'begin', async ({ proceed }, on, ...rest) => {
      const handle = await proceed(on, ...rest);
      if (on === connection) followHandle(handle);
      return handle;
    });
  }
  return (): RecordTransaction | undefined => open;
}
