/** What a client must never see. */
import { isDeepStrictEqual } from 'node:util';

export const noFaults = () => ({
  unlikeDatabase: 0,
  halfTransfers: 0,
  backInTime: 0,
  behindAfterSync: 0,
  foreignValues: 0,
  rolledBack: 0,
  tornLists: 0,
});

export function judgeFrame(faults, tenant, text) {
  for (const [found] of text.matchAll(/tenant-\d+/g)) if (found !== tenant) faults.foreignValues++;
  if (text.includes('undone')) faults.rolledBack++;
}

/** Returns a function that judges each state of one list. A window may cut a pair in two. */
export function stateJudge(faults, isWindow) {
  const versions = new Map();
  return ({ rows }) => {
    const byId = new Map(rows.map((row) => [row.id, row]));
    for (const { id, version, balance } of rows) {
      const partner = byId.get(id ^ 1);
      if (partner ? partner.version !== version || partner.balance + balance !== 0 : !isWindow) faults.halfTransfers++;
      if (version < versions.get(id)) faults.backInTime++;
      versions.set(id, version);
    }
  };
}

/** What each list shows in the state of the database in which the list 'all' has `rows`. */
const DERIVED = {
  all: (rows) => rows,
  kinds: (rows, { kind }) => rows.filter((row) => row.kind === null || Number(row.kind) === kind),
  richest: (rows) => [...rows].sort((a, b) => b.balance - a.balance || b.id - a.id).slice(0, 5),
};

/**
 * Checks that a client's live lists show one state together. `stateJudge` checks that 'all' shows a true state, and the
 * other lists follow from it. Returns whether there were two live lists to compare.
 */
export function judgeTogether(faults, lists) {
  const live = lists.filter(({ list }) => list.get().status === 'live');
  const all = live.find(({ name }) => name === 'all')?.list.get().rows;
  if (!all || live.length < 2) return false;
  const agrees = ({ name, params, list }) => isDeepStrictEqual(list.get().rows, DERIVED[name](all, params));
  if (!live.every(agrees)) faults.tornLists++;
  return true;
}

const CLAUSES = {
  all: () => 'ORDER BY id',
  kinds: ({ kind }) => `AND (kind = ${kind} OR kind IS NULL) ORDER BY id`,
  richest: () => 'ORDER BY balance DESC, id DESC LIMIT 5',
};

/** Compares a list with a fresh SELECT. Nobody may write meanwhile. */
export async function judgeList(faults, database, { tenant, name, params, list }) {
  const select = `SELECT * FROM accounts WHERE tenant = $1 AND closed_at IS NULL ${CLAUSES[name](params)}`;
  const [{ rows }] = await Promise.all([database.query(select, [tenant]), list.synced()]);
  if (!isDeepStrictEqual(list.get().rows, rows)) faults.unlikeDatabase++;
}
