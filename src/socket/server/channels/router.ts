/** The index from an entry of the log to its recipients: by peer id, by channel, or by the patterns that they asked for. */
import { segmentsIn } from './channel-guards.js';
import type { Parcel } from '../log/entries.js';
import { PatternTree } from './pattern-tree.js';

/** Characters of names whose route is remembered, with some for each name's entry. Past it the cache starts over. */
const CACHED = 2 ** 20;
const CACHE_ENTRY = 100;

export interface Recipient {
  readonly peerId: string;
}

/** Who listens to a name. Nobody is there twice in one group, but may be in several groups. */
export interface Route<Member> {
  channel: string | undefined;
  segments: number;
  groups: Set<Member>[];
  /** It holds for as long as the router's is the same. */
  version: number;
}

export class Router<Member extends Recipient> {
  private readonly peers = new Map<string, Member>();
  private readonly channels = new Map<string, Set<Member>>();
  private readonly patterns = new PatternTree<Member>();
  private readonly routes = new Map<string, Route<Member>>();
  private cached = 0;
  private version = 0;

  constructor(private readonly channelOf: (event: string) => string | undefined) {}

  add(member: Member, patterns: readonly string[]): void {
    this.peers.set(member.peerId, member);
    for (const pattern of patterns) if (this.patterns.add(pattern, member)) this.version++;
  }

  delete(member: Member, patterns: readonly string[]): void {
    if (this.peers.get(member.peerId) === member) this.peers.delete(member.peerId);
    for (const pattern of patterns) if (this.patterns.delete(pattern, member)) this.version++;
  }

  join(member: Member, channel: string): void {
    if (!this.channels.has(channel)) {
      this.channels.set(channel, new Set());
      this.version++;
    }
    this.channels.get(channel)!.add(member);
  }

  leave(member: Member, channel: string): void {
    const members = this.channels.get(channel);
    if (!members?.delete(member) || members.size) return;
    this.channels.delete(channel);
    this.version++;
  }

  membersOf(channel: string): Member[] {
    return [...(this.channels.get(channel) ?? [])];
  }

  /** Visits each recipient of an entry, perhaps more than once. */
  each(parcel: Parcel, visit: (member: Member, parcel: Parcel) => void): void {
    if (parcel.only || parcel.event === undefined) {
      for (const peerId of parcel.only ?? this.peers.keys()) {
        const member = this.peers.get(peerId);
        if (member && this.includes(parcel, member)) visit(member, parcel);
      }
      return;
    }
    for (const group of this.groupsOf(parcel)) {
      for (const member of group) if (member.peerId !== parcel.except) visit(member, parcel);
    }
  }

  includes(parcel: Parcel, member: Member): boolean {
    if (parcel.only ? !parcel.only.has(member.peerId) : member.peerId === parcel.except) return false;
    if (parcel.event === undefined) return true;
    for (const group of this.groupsOf(parcel)) if (group.has(member)) return true;
    return false;
  }

  /** The channel whose members alone may get an entry, if there is one. */
  readonly channelFor = (parcel: Parcel): string | undefined =>
    parcel.event === undefined ? undefined : this.routeFor(parcel).channel;

  /** Whether the server that wrote an event puts it in another channel than this one does. */
  isDisputed(parcel: Parcel): boolean {
    return parcel.kind === 'event' && parcel.segments !== this.routeFor(parcel).segments;
  }

  private routeFor(parcel: Parcel): Route<Member> {
    const route = parcel.route as Route<Member> | undefined;
    return route?.version === this.version ? route : (parcel.route = this.routeOf(parcel.event!));
  }

  private groupsOf(parcel: Parcel): Set<Member>[] {
    const route = this.routeFor(parcel);
    // Another server knows of a channel that this one does not.
    return parcel.segments > route.segments ? [] : route.groups;
  }

  private routeOf(event: string): Route<Member> {
    const { routes, version } = this;
    const known = routes.get(event);
    if (known?.version === version) return known;
    if (!known && (this.cached += event.length + CACHE_ENTRY) > CACHED) {
      routes.clear();
      this.cached = 0;
    }
    const channel = known ? known.channel : this.channelOf(event);
    const members = channel === undefined ? undefined : this.channels.get(channel);
    const groups = channel === undefined ? this.patterns.find(event) : members ? [members] : [];
    const route = { channel, segments: known?.segments ?? segmentsIn(channel), groups, version };
    routes.set(event, route);
    return route;
  }
}
