/**
 * Decides how the adapter may read rows on MySQL. There, the only read that sees the latest version of a row is a
 * locking read, and it locks every row that it passes. So it is allowed only if it takes the locks that the write takes
 * anyway, in the same order. Anything else could add a wait or a deadlock.
 */
import type { Row } from '../../../records/types.js';
import { isInterrupted } from '../dialects.js';
import type { PendingWrite, ReadOptions } from '../pending-write.js';

/** SQLite refuses a chain of more than 1000 conditions, and one size serves both databases. */
export const KEYS_PER_READ = 500;

/** Column names are in lower case. */
interface MysqlTable {
  reuse: 'stable';
  /** The columns that the user may select, or `undefined` if the server would not say. */
  readable: string[] | undefined;
  primary: string[];
  /** The columns of the other indexes. Foreign keys are among them, since InnoDB indexes each. */
  indexed: string[];
  /** Without a privilege on the whole table, only the first column of each index can be learned. */
  knowsAllIndexes: boolean;
  mayUpdateAll: boolean;
  mayDelete: boolean;
}

const wordsOf = (sql: string): string[] => sql.toLowerCase().split(/[^\p{L}\p{N}_$]+/u);

function mentions(sql: string, columns: readonly string[]): boolean {
  const words = new Set(wordsOf(sql));
  return columns.some((column) => wordsOf(column).every((word) => words.has(word)));
}

/**
 * Ignores any error but an interruption. After one, the write would wait a second time, perhaps in a transaction that
 * has been rolled back.
 */
function ignoreUnlessInterrupted(error: unknown): undefined {
  if (isInterrupted(error)) throw error;
  return undefined;
}

/** The rows of a statement that reads metadata, or `undefined` if the user may not run it. */
const tryQuery = (write: PendingWrite, sql: string): Promise<any[] | undefined> =>
  write.raw.send(sql).catch(ignoreUnlessInterrupted);

/** SHOW INDEX would be simpler, but it starts the transaction's snapshot. */
async function readTable(write: PendingWrite): Promise<MysqlTable> {
  const columns = await tryQuery(write, `SHOW FULL COLUMNS FROM ${write.name}`);
  const [shown] = (await tryQuery(write, `SHOW CREATE TABLE ${write.name}`)) ?? [];
  const definition: string | undefined = shown?.['Create Table'];
  const namesOf = (test: (column: any) => unknown) => columns?.filter(test).map(({ Field }) => Field.toLowerCase());
  const listedIn = (lines: RegExp) => (definition?.match(lines) ?? []).map((line) => line.slice(line.indexOf('(')));
  const inIndexes = (lines: RegExp) => namesOf(({ Field }) => mentions(listedIn(lines).join(), [Field])) ?? [];
  const flagged = (flags: RegExp) => namesOf(({ Key }) => flags.test(Key)) ?? [];
  return {
    reuse: 'stable',
    readable: namesOf(({ Privileges }) => /select/.test(Privileges)),
    primary: definition ? inIndexes(/^ *PRIMARY KEY .*/gm) : flagged(/PRI/),
    indexed: definition ? inIndexes(/^ *(UNIQUE |FULLTEXT |SPATIAL )?KEY .*/gm) : flagged(/UNI|MUL/),
    knowsAllIndexes: !!definition,
    mayUpdateAll: !!columns?.every(({ Privileges }) => /update/.test(Privileges)),
    mayDelete: !!(await tryQuery(write, `EXPLAIN DELETE FROM ${write.name} WHERE 0`)),
  };
}

const tableOf = (write: PendingWrite): Promise<MysqlTable> => write.tables.get(write.name, () => readTable(write));

/** Whether the table's primary index finds one row by the model's key. */
function isKeyIndexed({ table }: PendingWrite, { primary }: MysqlTable): boolean {
  const key = table.keyColumns.map((column) => column.toLowerCase());
  return primary.length > 0 && primary.every((column) => key.includes(column));
}

/**
 * Whether MySQL might answer a read of several keys by scanning a whole index, and lock every row in it. It considers
 * that if the key is composite, or if the key and `indexed` hold every column that is read.
 */
function mayScanIndex({ table }: PendingWrite, { isReadable }: ReadOptions, indexed: readonly string[]): boolean {
  const isCovered = (name: string) => table.keyColumns.includes(name) || indexed.includes(name.toLowerCase());
  return table.key.length > 1 || table.columns.every(({ name }) => isCovered(name) || !isReadable!(name));
}

/** Options for a read that takes no lock. It is `undefined` if the user may not read the key. */
export async function plainRead(write: PendingWrite): Promise<ReadOptions | undefined> {
  const { readable } = await tableOf(write);
  const isReadable = (column: string) => !!readable?.includes(column.toLowerCase());
  return readable?.length && write.table.keyColumns.every(isReadable) ? { isReadable } : undefined;
}

/**
 * Options for a read by key of rows that the transaction has written, and so has locked. MySQL scans a table when the
 * keys are a large part of it, so the read is forced onto the primary index. It may scan that index too if the key is
 * composite or is all that is read, so such rows are read one at a time.
 */
export async function readOfOwnRows(write: PendingWrite, wasScanned: boolean): Promise<ReadOptions | undefined> {
  const plain = await plainRead(write);
  if (!plain || !write.inTransaction) return plain;
  // A plain read would start the transaction's snapshot, and hide later commits from the application's own reads.
  const lock = ' LOCK IN SHARE MODE';
  if (!isKeyIndexed(write, await tableOf(write))) return wasScanned ? { ...plain, lock } : plain;
  const mayScan = mayScanIndex(write, plain, []);
  return { ...plain, hint: ' FORCE INDEX (PRIMARY)', lock, keys: mayScan ? 1 : KEYS_PER_READ };
}

/** Options to lock the single row that a condition selects by primary key, if that is what it does. */
async function pointLock(write: PendingWrite): Promise<ReadOptions | undefined> {
  const [plain, table] = [await plainRead(write), await tableOf(write)];
  // With a condition on another indexed column, the write might go through that index instead.
  const isPoint = write.keys?.length === 1 && isKeyIndexed(write, table) && !mentions(write.condition(), table.indexed);
  return plain && isPoint ? { ...plain, hint: ' FORCE INDEX (PRIMARY)', lock: ' FOR UPDATE' } : undefined;
}

/**
 * Like `pointLock`, but `undefined` if the write might be denied. A denied write takes no lock, so the read must not
 * take one either.
 */
export async function lockOfOneRow(write: PendingWrite, isDelete: boolean): Promise<ReadOptions | undefined> {
  const { mayDelete, mayUpdateAll } = await tableOf(write);
  return (isDelete ? mayDelete : mayUpdateAll) ? pointLock(write) : undefined;
}

async function readDependents(write: PendingWrite) {
  const name = Buffer.from(write.name.split('.').pop()!.replace(/[`"]/g, '')).toString('hex');
  const exists = (view: string, column: string) =>
    `EXISTS (SELECT 1 FROM information_schema.${view} WHERE ${column} = _utf8mb4 X'${name}')`;
  const [found = { triggers: 1, referenced: 1 }] =
    (await tryQuery(
      write,
      `SELECT ${exists('TRIGGERS', 'EVENT_OBJECT_TABLE')} AS triggers,
        ${exists('REFERENTIAL_CONSTRAINTS', 'REFERENCED_TABLE_NAME')} AS referenced`,
    )) ?? [];
  const [isolation] = (await tryQuery(write, "SHOW VARIABLES LIKE 't%\\_isolation'")) ?? [];
  return {
    reuse: 'stable' as const,
    hasTriggers: !!Number(found.triggers),
    isReferenced: !!Number(found.referenced),
    isReadCommitted: !isolation || /^READ/.test(isolation.Value),
  };
}

/** Options to lock the rows that an update or delete is about to write, or `undefined` if that could do harm. */
export async function lockBeforeWrite(write: PendingWrite, isDelete: boolean): Promise<ReadOptions | undefined> {
  const [point, plain, table] = [await lockOfOneRow(write, isDelete), await plainRead(write), await tableOf(write)];
  if (point || !plain) return point;

  // EXPLAIN needs the same privileges as the write.
  const plan: Row[] = (await write.explain().catch(ignoreUnlessInterrupted)) ?? [];
  const permitted = plan.length > 0 && (await pointLock(write));
  if (permitted) return permitted;
  const { key, type } = plan[0] ?? {};
  if (plan.length !== 1 || !type || type === 'index_merge') return;
  if (key && mayScanIndex(write, plain, key === 'PRIMARY' ? [] : table.indexed)) return;
  const hint = key ? ` FORCE INDEX (\`${String(key).replace(/`/g, '``')}\`)` : ' USE INDEX ()';
  const sameScan = { ...plain, hint, lock: ' FOR UPDATE' };

  // The write handles one row after another, while the read locks them all first. That differs only if the write can
  // wait for something between two rows: an index entry, a foreign key or a trigger.
  const { hasTriggers, isReferenced, isReadCommitted } = await write.tables.get(`${write.name} dependents`, () =>
    readDependents(write),
  );
  const assignments = write.sql.slice(0, write.sql.lastIndexOf(' WHERE ') >>> 0);
  const setsIndex = !table.knowsAllIndexes || mentions(assignments, [...table.primary, ...table.indexed]);
  if (hasTriggers || (isDelete ? isReferenced : setsIndex)) return;

  // Under READ COMMITTED, an update that scans the table skips locked rows that do not match. A read would wait.
  const scansTable = !key || (key === 'PRIMARY' && !(write.keys && type === 'range'));
  return !isDelete && scansTable && (isReadCommitted || write.asksReadCommitted) ? undefined : sameScan;
}
