/** Finds the recipients of a log entry: by peer id, by channel, or by the patterns that they asked for. */
import { segmentsIn } from './channel-guards.js';
import type { RoutedEntry } from '../log/entries.js';
import { PatternTree } from './pattern-tree.js';

/** The route cache is cleared when its names exceed this many characters, counting `CACHE_ENTRY` extra for each. */
const CACHED = 2 ** 20;
const CACHE_ENTRY = 100;

export interface Recipient {
  readonly peerId: string;
}

/** The recipients of an event name. A recipient can be in several groups, but only once in each. */
export interface EventRoute<Member> {
  channel: string | undefined;
  segments: number;
  groups: Set<Member>[];
  /** The route is valid while this equals the router's version. */
  version: number;
}

export class EntryRouter<Member extends Recipient> {
  private readonly peers = new Map<string, Member>();
  private readonly channels = new Map<string, Set<Member>>();
  private readonly patterns = new PatternTree<Member>();
  private readonly routes = new Map<string, EventRoute<Member>>();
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
  each(routed: RoutedEntry, visit: (member: Member, routed: RoutedEntry) => void): void {
    if (routed.only || routed.event === undefined) {
      for (const peerId of routed.only ?? this.peers.keys()) {
        const member = this.peers.get(peerId);
        if (member && this.includes(routed, member)) visit(member, routed);
      }
      return;
    }
    for (const group of this.groupsOf(routed)) {
      for (const member of group) if (member.peerId !== routed.except) visit(member, routed);
    }
  }

  includes(routed: RoutedEntry, member: Member): boolean {
    if (routed.only ? !routed.only.has(member.peerId) : member.peerId === routed.except) return false;
    if (routed.event === undefined) return true;
    for (const group of this.groupsOf(routed)) if (group.has(member)) return true;
    return false;
  }

  /** Returns the channel of an entry, if it has one. Only that channel's members may receive the entry. */
  readonly channelFor = (routed: RoutedEntry): string | undefined =>
    routed.event === undefined ? undefined : this.routeFor(routed).channel;

  /** Whether the server that wrote an event assigned it to a different channel than this server does. */
  hasOtherChannel(routed: RoutedEntry): boolean {
    return routed.kind === 'event' && routed.segments !== this.routeFor(routed).segments;
  }

  private routeFor(routed: RoutedEntry): EventRoute<Member> {
    const route = routed.route as EventRoute<Member> | undefined;
    return route?.version === this.version ? route : (routed.route = this.routeOf(routed.event!));
  }

  private groupsOf(routed: RoutedEntry): Set<Member>[] {
    const route = this.routeFor(routed);
    // Another server knows of a channel that this one does not.
    return routed.segments > route.segments ? [] : route.groups;
  }

  private routeOf(event: string): EventRoute<Member> {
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
