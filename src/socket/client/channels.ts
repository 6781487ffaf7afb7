/** Tracks the channels that a client has joined or is joining. It does no I/O. */
import { RailError } from '../../index.js';
import { withDots, type ControlMessage } from '../protocol.js';
import type { Membership } from './types.js';

interface JoinedChannel {
  /** The name as the first `join` call spelled it. */
  channel: string;
  /** The number by which the server's answers refer to this channel. */
  id: number;
  /** How many `join` calls have not been undone by `leave`. */
  joinCount: number;
  isRequested?: boolean;
  isMember?: boolean;
  granted: Promise<void>;
  settle(outcome?: Promise<void>): void;
  /** The number of the latest event or request that was sent to it. */
  lastSent: number;
}

export type ClientChannels = ReturnType<typeof createChannels>;

export function createChannels(onChange: () => void, onEvicted: (channel: string) => void) {
  const byName = new Map<string, JoinedChannel>();
  const byId = new Map<number, JoinedChannel>();
  /** The channels with a join or leave that has not been sent yet. */
  const changed = new Set<JoinedChannel>();
  let ids = 0;

  function forget(joined: JoinedChannel): void {
    byName.delete(withDots(joined.channel));
    byId.delete(joined.id);
    changed.delete(joined);
  }

  function lose(joined: JoinedChannel, cause: unknown): void {
    forget(joined);
    if (!joined.isMember) joined.settle(Promise.reject(cause));
    else if (joined.joinCount) onEvicted(joined.channel);
  }

  /** Whether `test` passes for any channel that contains the event. */
  function some(event: string, test: (joined: JoinedChannel) => unknown): boolean {
    if (!byName.size) return false;
    const name = `${withDots(event)}.`;
    for (let end = name.indexOf('.'); end >= 0; end = name.indexOf('.', end + 1)) {
      const joined = byName.get(name.slice(0, end));
      if (joined && test(joined)) return true;
    }
    return false;
  }

  function startJoining(channel: string): JoinedChannel {
    let settle!: JoinedChannel['settle'];
    const granted = new Promise<void>((resolve) => (settle = resolve));
    const joined = { channel, id: ++ids, joinCount: 0, granted, settle, lastSent: 0 };
    byName.set(withDots(channel), joined);
    byId.set(joined.id, joined);
    changed.add(joined);
    onChange();
    return joined;
  }

  const isActiveMember = ({ isMember, joinCount }: JoinedChannel): unknown => isMember && joinCount;

  return {
    covers: (event: string): boolean => some(event, isActiveMember),
    hasMembers: (): boolean => [...byId.values()].some(({ isMember }) => isMember),
    noteSent: (event: string, number: number): unknown => some(event, (joined) => void (joined.lastSent = number)),

    async join(channel: string): Promise<Membership> {
      const joined = byName.get(withDots(channel)) ?? startJoining(channel);
      let hasLeft = false;
      joined.joinCount++;
      await joined.granted;
      const leave = (): void => {
        if (hasLeft || !byId.has(joined.id)) return;
        hasLeft = true;
        joined.joinCount--;
        changed.add(joined);
        onChange();
      };
      return { channel, leave };
    },

    granted(id: number): void {
      const joined = byId.get(id);
      if (joined) joined.isMember = true;
      joined?.settle();
    },

    denied(id: number, cause: unknown): void {
      const joined = byId.get(id);
      if (joined) lose(joined, cause);
    },

    /** Tells a new connection which channels the client is in. Joins that were still unanswered start again. */
    rejoin(send: (message: ControlMessage) => void): void {
      for (const joined of byId.values()) {
        if (joined.isMember) send(['join', joined.id, joined.channel]);
        else changed.add(joined);
        joined.isRequested = joined.isMember;
      }
    },

    /** Sends pending joins and leaves. A leave waits until the events sent to its channel are acknowledged. */
    flush(send: (message: ControlMessage) => void, isQueued: (number: number) => boolean): void {
      for (const joined of changed) {
        if (!joined.joinCount && isQueued(joined.lastSent)) continue;
        changed.delete(joined);
        try {
          if (!joined.joinCount) {
            forget(joined);
            send(['leave', joined.channel]);
          } else if (!joined.isRequested) send(['join', joined.id, joined.channel]);
          joined.isRequested = true;
        } catch (cause) {
          lose(joined, cause);
        }
      }
    },

    /** Rejects the unanswered joins. With `all`, the client is also evicted from the channels that it is in. */
    fail(code: string, why: string, all?: boolean): void {
      for (const joined of [...byId.values()]) {
        if (all || !joined.isMember) lose(joined, new RailError(code, `'${joined.channel}' was not joined: ${why}`));
      }
    },
  };
}
