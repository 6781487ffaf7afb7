import { randomBytes } from 'node:crypto';
import type { LogEntry, LogFollower, SocketLog } from '../../../internal/socket-log.js';
import { Shelf } from './log-buffer.js';
import type { ServerLimits } from '../types.js';

/** What an entry counts for against a limit in bytes: its text, and about what its objects take. */
export const weightOf = ({ event, data, audience }: LogEntry): number =>
  event.length + data.length + (audience?.length ?? 0) + 100;

/** The default log. Offsets count entries from 1, and each log is an epoch of its own. */
export function memoryLog(limits: Pick<ServerLimits, 'logEvents' | 'logBytes' | 'logAge'>): SocketLog {
  const epoch = randomBytes(8).toString('hex');
  const shelf = new Shelf();
  let follower: LogFollower | undefined;
  let timer: NodeJS.Timeout;

  function trim(): void {
    const oldest = Date.now() - limits.logAge;
    while (shelf.added - shelf.dropped > limits.logEvents || shelf.weight > limits.logBytes || shelf.since < oldest) {
      shelf.dropOldest();
    }
  }

  return {
    async open(given) {
      follower = given;
      timer = setInterval(trim, Math.max(1000, limits.logAge / 10));
      return { epoch, offset: `${shelf.added}` };
    },
    async append(entries) {
      const time = Date.now();
      const stored = entries.map((entry) => shelf.add(entry, weightOf(entry), time));
      follower?.entries(stored);
      trim();
      return { epoch, offset: `${shelf.added}` };
    },
    async read(after, limit) {
      trim();
      const number = /^\d+$/.test(after.offset) ? Number(after.offset) : -1;
      if (after.epoch === epoch && number >= shelf.dropped && number <= shelf.added) return shelf.after(number, limit);
    },
    compare: (a, b) => Number(a) - Number(b),
    close() {
      clearInterval(timer);
      follower = undefined;
    },
  };
}
