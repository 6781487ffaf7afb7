/** Checks the options and fills in the defaults. */
import { eventFilter, checkPatterns } from '../delivery/event-filter.js';
import { checkKeys, checkNumber, checkOption, checkWhole, MAX_DELAY } from '../util/option-checks.js';
import type { RedisBridgeOptions, RedisLogOptions } from './types.js';

const STREAM_KEYS = ['stream', 'maxLength', 'timeout'];
const GROUP_KEYS = ['start', 'prefetch', 'tries', 'retryDelay', 'lease'] as const;
const BRIDGE_KEYS = ['send', 'receive', 'group', 'pendingBytes', 'eventBytes', 'name', 'requires', ...GROUP_KEYS];

const isName = (value: unknown): boolean => typeof value === 'string' && value !== '';

export type StreamSettings = Required<RedisLogOptions>;

export function streamSettings(options: RedisLogOptions, otherKeys: string[] = []): StreamSettings {
  checkKeys(options, [...STREAM_KEYS, ...otherKeys]);
  const { stream = 'rail', maxLength = 100_000, timeout = 10_000 } = options;
  checkOption(isName(stream), 'stream', 'a key name');
  checkWhole(maxLength, 'maxLength', 1);
  checkNumber(timeout, 'timeout', 1, MAX_DELAY / 2);
  return { stream, maxLength, timeout };
}

export type BridgeSettings = ReturnType<typeof bridgeSettings>;

export function bridgeSettings(options: RedisBridgeOptions) {
  const shared = streamSettings(options, BRIDGE_KEYS);
  const { group, requires, pendingBytes = 2 ** 26, eventBytes = 2 ** 20 } = options;
  const { start = 'now', prefetch = 16, tries = 5, retryDelay = 1000, lease = 15_000 } = options;
  const send = checkPatterns(options.send, 'send');
  const receive = checkPatterns(options.receive, 'receive');
  checkOption(send.length || receive.length, 'send', "a list of events, unless 'receive' is");
  checkOption(group === undefined || isName(group), 'group', 'a name');
  checkOption(group === undefined || receive.length, 'receive', "a list of events when 'group' is given");
  for (const key of GROUP_KEYS) checkOption(group || options[key] === undefined, key, "given with 'group'");
  checkOption(start === 'now' || start === 'oldest', 'start', "'now' or 'oldest'");
  for (const [key, value] of Object.entries({ prefetch, tries, retryDelay, lease, pendingBytes, eventBytes })) {
    checkWhole(value, key, 1);
  }
  checkNumber(lease, 'lease', 1, MAX_DELAY);

  return {
    ...shared,
    ...{ group, start, prefetch, tries, retryDelay, lease, pendingBytes, eventBytes, requires, send, receive },
    name: options.name ?? (group ? `redis:${group}` : 'redis'),
    receives: eventFilter(receive),
  };
}
