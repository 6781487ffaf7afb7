/** The `channels` option: which channel a name belongs to, and whose guard decides. */
import { matcher, RailError } from '../../../index.js';
import { isReserved } from '../../../delivery/event-filter.js';
import { checkOption } from '../../../util/option-checks.js';
import { withDots } from '../../protocol.js';
import type { ChannelGuard, Peer } from '../types.js';

export interface ChannelGuards {
  /** The patterns that match every event of every channel. */
  patterns: string[];
  /** The channel that contains an event, written with dots. If channels are nested, the longest one wins. */
  channelOf(event: string): string | undefined;
  /** Returns `undefined` unless `channel` is the complete name of a channel. */
  guardOf(channel: string): ((peer: Peer) => unknown) | undefined;
  /** The error for a name that has no guard. */
  unknown(name: string): RailError;
}

/** Counts the segments of a channel name that is written with dots. Returns 0 for `undefined`. */
export const segmentsIn = (channel: string | undefined): number => channel?.split('.').length ?? 0;

export const isWildcard = (segment: string): boolean => segment === '*' || segment[0] === '{';

export function channelsOf(given: Record<string, ChannelGuard> = {}): ChannelGuards {
  checkOption(
    given && typeof given === 'object' && !Array.isArray(given),
    'channels',
    'an object of patterns and guards',
  );
  const rules = Object.entries(given).map(([pattern, guard]) => {
    checkOption(typeof guard === 'function', `channels['${pattern}']`, 'a function that decides who may join');
    const isValid = !pattern.includes('**') && !isReserved(`${pattern}.`);
    checkOption(
      isValid,
      `channels['${pattern}']`,
      'outside rail.*, and without **: a channel already includes every name below it',
    );
    matcher(`${pattern}.**`);
    const parts = withDots(pattern).split('.');
    return { pattern, guard, parts, wildcards: parts.filter(isWildcard).length };
  });
  // The most specific pattern comes first, so that 'room.{id}.staff' is closed to the members of 'room.{id}', and
  // 'room.lobby' may have its own guard.
  rules.sort((a, b) => b.parts.length - a.parts.length || a.wildcards - b.wildcards);
  const longest = rules[0]?.parts.length;

  const ruleOf = (segments: string[]) =>
    rules.find(
      ({ parts }) =>
        parts.length <= segments.length && parts.every((part, index) => part === segments[index] || isWildcard(part)),
    );

  function find(event: string): string | undefined {
    const segments = withDots(event).split('.', longest);
    const rule = ruleOf(segments);
    return rule && segments.slice(0, rule.parts.length).join('.');
  }

  // One result is cached, because consecutive events often have the same name.
  let lastEvent: string | undefined;
  let lastChannel: string | undefined;

  return {
    patterns: rules.map(({ pattern }) => `${pattern}.**`),
    channelOf(event) {
      if (longest && event !== lastEvent) lastChannel = find((lastEvent = event));
      return lastChannel;
    },
    unknown(name) {
      const outer = /[*{}]/.test(name) ? undefined : find(name);
      const message =
        outer && outer !== withDots(name)
          ? `'${name}' is a name within the channel '${outer}': an id cannot hold '.' or ':'`
          : `The server has no channel '${name}'`;
      return new RailError('UNKNOWN_CHANNEL', message);
    },
    guardOf(channel) {
      const segments = channel.split('.');
      const rule = ruleOf(segments);
      if (rule?.parts.length !== segments.length || /[*{}]/.test(channel) || isReserved(channel)) return;
      const params = rule.parts.flatMap((part, index) =>
        part[0] === '{' ? [[part.slice(1, -1), segments[index]]] : [],
      );
      return (peer) => rule.guard(peer, Object.fromEntries(params));
    },
  };
}
