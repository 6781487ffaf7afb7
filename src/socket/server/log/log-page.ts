/** A range of log entries that many readers share. It is indexed so that a reader skips other channels' entries. */
import { RoutedEntry } from './entries.js';
import type { StoredEntry } from '../../../internal/socket-log.js';

export class LogPage {
  /** The offset of the last entry. */
  readonly offset: string;
  private readonly entries: RoutedEntry[];
  /** Ascending indexes into `entries`: for each channel, and for the entries outside channels. */
  private readonly byChannel = new Map<string, number[]>();
  private readonly rest: number[] = [];

  constructor(stored: readonly StoredEntry[], channelOf: (routed: RoutedEntry) => string | undefined) {
    this.offset = stored[stored.length - 1]!.offset;
    this.entries = stored.map((entry) => new RoutedEntry(entry));
    this.entries.forEach((routed, index) => {
      const channel = channelOf(routed);
      const indexes = channel === undefined ? this.rest : this.byChannel.get(channel);
      if (indexes) indexes.push(index);
      else this.byChannel.set(channel!, [index]);
    });
  }

  /** In order, the entries that may be for a member of these channels. */
  select(channels: Iterable<string> = []): RoutedEntry[] {
    const indexes = [...this.rest];
    for (const channel of channels) for (const index of this.byChannel.get(channel) ?? []) indexes.push(index);
    return indexes.sort((a, b) => a - b).map((index) => this.entries[index]!);
  }
}
