/** The channels that a client is in or wants to be in. It does no I/O of its own. */
import { RailError } from '../../index.js';
import { dotted, type Control } from '../protocol.js';
import type { Membership } from './types.js';

interface Seat {
  /** As the first to join spelt it. */
  channel: string;
  /** What the server's answers call it. */
  id: number;
  /** Joins that have not been undone. */
  holds: number;
  isAsked?: boolean;
  isMember?: boolean;
  granted: Promise<void>;
  settle(outcome?: Promise<void>): void;
  /** The number of the latest event or request that was sent to it. */
  lastSent: number;
}

export type Channels = ReturnType<typeof createChannels>;

export function createChannels(onChange: () => void, onEvicted: (channel: string) => void) {
  const byName = new Map<string, Seat>();
  const byId = new Map<number, Seat>();
  /** Those of which the server has yet to hear something. */
  const changed = new Set<Seat>();
  let ids = 0;

  function forget(seat: Seat): void {
    byName.delete(dotted(seat.channel));
    byId.delete(seat.id);
    changed.delete(seat);
  }

  function lose(seat: Seat, cause: unknown): void {
    forget(seat);
    if (!seat.isMember) seat.settle(Promise.reject(cause));
    else if (seat.holds) onEvicted(seat.channel);
  }

  /** Whether `test` passes a seat whose channel covers the event. */
  function some(event: string, test: (seat: Seat) => unknown): boolean {
    if (!byName.size) return false;
    const name = `${dotted(event)}.`;
    for (let end = name.indexOf('.'); end >= 0; end = name.indexOf('.', end + 1)) {
      const seat = byName.get(name.slice(0, end));
      if (seat && test(seat)) return true;
    }
    return false;
  }

  function seatFor(channel: string): Seat {
    let settle!: Seat['settle'];
    const granted = new Promise<void>((resolve) => (settle = resolve));
    const seat = { channel, id: ++ids, holds: 0, granted, settle, lastSent: 0 };
    byName.set(dotted(channel), seat);
    byId.set(seat.id, seat);
    changed.add(seat);
    onChange();
    return seat;
  }

  const isHeld = ({ isMember, holds }: Seat): unknown => isMember && holds;

  return {
    covers: (event: string): boolean => some(event, isHeld),
    hasMembers: (): boolean => [...byId.values()].some(({ isMember }) => isMember),
    noteSent: (event: string, number: number): unknown => some(event, (seat) => void (seat.lastSent = number)),

    async join(channel: string): Promise<Membership> {
      const seat = byName.get(dotted(channel)) ?? seatFor(channel);
      let hasLeft = false;
      seat.holds++;
      await seat.granted;
      const leave = (): void => {
        if (hasLeft || !byId.has(seat.id)) return;
        hasLeft = true;
        seat.holds--;
        changed.add(seat);
        onChange();
      };
      return { channel, leave };
    },

    granted(id: number): void {
      const seat = byId.get(id);
      if (seat) seat.isMember = true;
      seat?.settle();
    },

    denied(id: number, cause: unknown): void {
      const seat = byId.get(id);
      if (seat) lose(seat, cause);
    },

    /** Names to a new connection the channels that the client is in. The joins that were under way start over. */
    rejoin(send: (message: Control) => void): void {
      for (const seat of byId.values()) {
        if (seat.isMember) send(['join', seat.id, seat.channel]);
        else changed.add(seat);
        seat.isAsked = seat.isMember;
      }
    },

    /** Sends joins, and the leaves that overtake nothing for which the client must be a member. */
    flush(send: (message: Control) => void, isQueued: (number: number) => boolean): void {
      for (const seat of changed) {
        if (!seat.holds && isQueued(seat.lastSent)) continue;
        changed.delete(seat);
        try {
          if (!seat.holds) {
            forget(seat);
            send(['leave', seat.channel]);
          } else if (!seat.isAsked) send(['join', seat.id, seat.channel]);
          seat.isAsked = true;
        } catch (cause) {
          lose(seat, cause);
        }
      }
    },

    /** Fails the joins that are under way. With `all`, the members are evicted too. */
    fail(code: string, why: string, all?: boolean): void {
      for (const seat of [...byId.values()]) {
        if (all || !seat.isMember) lose(seat, new RailError(code, `'${seat.channel}' was not joined: ${why}`));
      }
    },
  };
}
