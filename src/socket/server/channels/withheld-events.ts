/** Keeps a replay from giving a client the events of a channel from before the client was in that channel. */
import type { RoutedEntry } from '../log/entries.js';
import type { LogTail } from '../log/tail.js';

export const WITHHELD = 'The server has no record that the client was in a channel at that time';

export class WithheldEvents {
  /** For each channel, the offset up to which its events are withheld. */
  private readonly channels = new Map<string, { until: string; isAnnounced: boolean }>();

  /** `onGap` is called for the first withheld entry of each channel. */
  constructor(
    private readonly tail: LogTail,
    private readonly channelOf: (routed: RoutedEntry) => string | undefined,
    private readonly onGap: (offset: string) => void,
  ) {}

  add(channel: string, until: string): void {
    this.channels.set(channel, { until, isAnnounced: false });
  }

  delete(channel: string): void {
    this.channels.delete(channel);
  }

  withholds(routed: RoutedEntry): boolean {
    const { offset } = routed.entry;
    const limit = this.channels.get(this.channelOf(routed) ?? '');
    if (!limit || this.tail.log.compare(offset, limit.until) > 0) return false;
    if (!limit.isAnnounced) this.onGap(offset);
    limit.isAnnounced = true;
    return true;
  }
}
