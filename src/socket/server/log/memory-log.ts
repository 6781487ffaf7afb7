import { randomBytes } from 'node:crypto';
import type { LogEntry, LogFollower, SocketLog } from '../../../internal/socket-log.js';
import { LogBuffer } from './log-buffer.js';
import type { ResolvedLimits } from '../types.js';

/** The size of an entry for limits in bytes: its text, plus the approximate memory of its objects. */
export const weightOf = ({ event, data, audience }: LogEntry): number =>
  event.length + data.length + (audience?.length ?? 0) + 100;

/** The default log. Offsets count entries from 1, and each log is an epoch of its own. */
export function memoryLog(limits: Pick<ResolvedLimits, 'logEvents' | 'logBytes' | 'logAge'>): SocketLog {
  const epoch = randomBytes(8).toString('hex');
  const buffer = new LogBuffer();
  let follower: LogFollower | undefined;
  let timer: NodeJS.Timeout;

  function trim(): void {
    const oldest = Date.now() - limits.logAge;
    while (
      buffer.added - buffer.dropped > limits.logEvents ||
      buffer.weight > limits.logBytes ||
      buffer.since < oldest
    ) {
      buffer.dropOldest();
    }
  }

  return {
    async open(given) {
      follower = given;
      timer = setInterval(trim, Math.max(1000, limits.logAge / 10));
      return { epoch, offset: `${buffer.added}` };
    },
    async append(entries) {
      const time = Date.now();
      const stored = entries.map((entry) => buffer.add(entry, weightOf(entry), time));
      follower?.entries(stored);
      trim();
      return { epoch, offset: `${buffer.added}` };
    },
    async read(after, limit) {
      trim();
      const number = /^\d+$/.test(after.offset) ? Number(after.offset) : -1;
      if (after.epoch === epoch && number >= buffer.dropped && number <= buffer.added)
        return buffer.after(number, limit);
    },
    compare: (a, b) => Number(a) - Number(b),
    close() {
      clearInterval(timer);
      follower = undefined;
    },
  };
}
