/** Checks the options that the Stonyx client and server share: the key, the limits, and the lists of event names. */
import type { Meta, Rail } from '../../index.js';
import { checkKeys, checkNumber, checkOption, numbersOf } from '../../util/option-checks.js';
import { isReserved, eventFilter, listenToEvents } from '../../delivery/event-filter.js';
import { AUTH, HEARTBEAT, type MessageLimits } from './message.js';

export interface KeyOptions {
  /** The secret that both ends share. There is no default. */
  authKey: string;
  /** Must be the same at both ends. Default `true`, as in Stonyx. */
  encryption?: boolean;
}

export function checkKeyOptions(options: KeyOptions, others: string[]): void {
  const { authKey, encryption = true } = options ?? {};
  checkOption(typeof authKey === 'string' && authKey, 'authKey', 'a string that is not empty; there is no default key');
  checkOption(typeof encryption === 'boolean', 'encryption', 'a boolean');
  checkKeys(options, ['authKey', 'encryption', 'heartbeat', 'limits', 'name', ...others]);
}

export function limitsOf<Limits extends MessageLimits>(defaults: Limits, given?: Partial<Limits>): Limits {
  const limits = numbersOf(defaults, given, 'limits');
  // The nesting check is recursive, so the limit must stay far below the depth of the call stack.
  checkNumber(limits.depth, 'limits.depth', 1, 1000);
  return limits;
}

const isProtocolName = (event: string): boolean => event === AUTH || event === HEARTBEAT;

/** The protocol's own names and `rail.*` events are never sent, whatever the options say. */
export const isSendable = (event: string): boolean => !isProtocolName(event) && !isReserved(event);

export function checkedFilter(name: string, patterns: readonly string[]): (event: string) => boolean {
  checkOption(
    Array.isArray(patterns) && patterns.every((pattern) => typeof pattern === 'string' && !isProtocolName(pattern)),
    name,
    `a list of names and patterns, without '${AUTH}' and '${HEARTBEAT}', which Stonyx reserves`,
  );
  const matches = eventFilter([...patterns]);
  return (event) => !isProtocolName(event) && matches(event);
}

/** Like `listenToEvents`, but skips the names that the Stonyx protocol reserves. */
export function listenTo(rail: Rail, patterns: readonly string[], listener: (data: unknown, meta: Meta) => void): void {
  listenToEvents(rail, [...patterns], (data, meta) => (isProtocolName(meta.event) ? undefined : listener(data, meta)));
}
