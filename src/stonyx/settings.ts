/** What the client and the server are both configured with: the key, the limits and the lists of what crosses. */
import { matcher, type Meta, type Rail } from '../index.js';
import { checkNumber, checkOption, MAX_DELAY } from '../shared/options.js';
import { AUTH, HEARTBEAT } from './message.js';

export interface KeyOptions {
  /** The secret that both ends share. There is no default. */
  authKey: string;
  /** Must be the same at both ends. Default `true`, as in Stonyx. */
  encryption?: boolean;
}

export function checkKeyOptions(options: KeyOptions): void {
  const { authKey, encryption = true } = options ?? {};
  checkOption(typeof authKey === 'string' && authKey, 'authKey', 'a string that is not empty; there is no default key');
  checkOption(typeof encryption === 'boolean', 'encryption', 'a boolean');
}

/** Lays a group of numeric options over its defaults. */
export function numbersOf<Group extends object>(name: string, defaults: Group, given: Partial<Group> = {}): Group {
  checkOption(typeof given === 'object' && given, name, 'an object');
  const group = { ...defaults };
  for (const [key, value] of Object.entries(given)) {
    checkOption(key in defaults, `${name}.${key}`, `one of ${Object.keys(defaults).join(', ')}`);
    if (value === undefined) continue;
    // Nesting is checked by recursion, so it must stay far from the size of the stack.
    checkNumber(value, `${name}.${key}`, 1, key === 'depth' ? 1000 : MAX_DELAY);
    Object.assign(group, { [key]: value });
  }
  return group;
}

const isReserved = (event: string): boolean => event === AUTH || event === HEARTBEAT;

/** Whether an event may cross at all, whatever a list says. */
export const mayCross = (event: string): boolean => !isReserved(event) && !/^rail[.:]/.test(event);

export function listOf(name: string, patterns: readonly string[]): (event: string) => boolean {
  checkOption(
    Array.isArray(patterns) && patterns.every((pattern) => typeof pattern === 'string' && !isReserved(pattern)),
    name,
    `a list of names and patterns, without '${AUTH}' and '${HEARTBEAT}', which Stonyx reserves`,
  );
  const matches = matcher(patterns);
  return (event) => mayCross(event) && matches(event);
}

/** Hears each event that may cross once, and before other listeners, so that it crosses ahead of those it causes. */
export function listenTo(rail: Rail, patterns: readonly string[], listener: (data: unknown, meta: Meta) => void): void {
  patterns.forEach((pattern, index) => {
    const isHeardEarlier = matcher(patterns.slice(0, index));
    rail.on(
      pattern,
      (data, meta) => {
        if (mayCross(meta.event) && !isHeardEarlier(meta.event)) listener(data, meta);
      },
      { priority: Infinity },
    );
  });
}
