/** A stretch of the log that many may read. Each finds its own entries without looking at those of others' channels. */
import { Parcel } from './entries.js';
import type { StoredEntry } from '../../../internal/socket-log.js';

export class Page {
  /** Of its last entry. */
  readonly offset: string;
  private readonly parcels: Parcel[];
  /** Places in `parcels`, rising: of each channel's entries, and of all the rest. */
  private readonly byChannel = new Map<string, number[]>();
  private readonly rest: number[] = [];

  constructor(entries: readonly StoredEntry[], channelOf: (parcel: Parcel) => string | undefined) {
    this.offset = entries[entries.length - 1]!.offset;
    this.parcels = entries.map((entry) => new Parcel(entry));
    this.parcels.forEach((parcel, place) => {
      const channel = channelOf(parcel);
      const places = channel === undefined ? this.rest : this.byChannel.get(channel);
      if (places) places.push(place);
      else this.byChannel.set(channel!, [place]);
    });
  }

  /** In order, the entries that may be for a member of these channels. */
  select(channels: Iterable<string> = []): Parcel[] {
    const places = [...this.rest];
    for (const channel of channels) for (const place of this.byChannel.get(channel) ?? []) places.push(place);
    return places.sort((a, b) => a - b).map((place) => this.parcels[place]!);
  }
}
