import { randomBytes } from 'node:crypto';
import type { LogEntry, LogFollower, SocketLog, StoredEntry } from './log.js';
import type { ServerLimits } from './types.js';

/** What an entry counts for against a limit in bytes: its text, and about what its objects take. */
export const weightOf = ({ event, data, audience }: LogEntry): number =>
  event.length + data.length + (audience?.length ?? 0) + 100;

interface Kept extends StoredEntry {
  time: number;
}

/** The default log. Offsets count entries from 1, and each log is an epoch of its own. */
export function memoryLog(limits: Pick<ServerLimits, 'logEvents' | 'logBytes' | 'logAge'>): SocketLog {
  const epoch = randomBytes(8).toString('hex');
  let follower: LogFollower | undefined;
  let timer: NodeJS.Timeout;
  /** Slots before `start` are empty; they are cut off in bulk, since removing one at a time moves all the rest. */
  let kept: (Kept | undefined)[] = [];
  let start = 0;
  let end = 0;
  let bytes = 0;

  function trim(): void {
    const oldest = Date.now() - limits.logAge;
    for (let entry; (entry = kept[start]); kept[start++] = undefined) {
      if (kept.length - start <= limits.logEvents && bytes <= limits.logBytes && entry.time >= oldest) break;
      bytes -= weightOf(entry);
    }
    if (start * 2 > kept.length) {
      kept = kept.slice(start);
      start = 0;
    }
  }

  return {
    async open(given) {
      follower = given;
      timer = setInterval(trim, Math.max(1000, limits.logAge / 10));
      return { epoch, offset: `${end}` };
    },
    async append(entries) {
      const time = Date.now();
      const stored = entries.map(({ id, event, data, origin, audience }) => {
        const entry = { id, event, data, origin, audience, offset: `${++end}`, time };
        bytes += weightOf(entry);
        kept.push(entry);
        return entry;
      });
      follower?.entries(stored);
      trim();
      return { epoch, offset: `${end}` };
    },
    async read(after, limit) {
      trim();
      const index = kept.length - (end - Number(after.offset));
      if (after.epoch !== epoch || !/^\d+$/.test(after.offset) || index < start || index > kept.length) return;
      return kept.slice(index, index + limit) as Kept[];
    },
    compare: (a, b) => Number(a) - Number(b),
    close() {
      clearInterval(timer);
      follower = undefined;
    },
  };
}
