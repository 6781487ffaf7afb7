/** Checks a server's options and fills in the defaults. */
import type { Server } from 'node:http';

import { checkKeys, checkNumber, checkOption, MAX_DELAY, numbersOf } from '../../util/option-checks.js';
import { eventFilter, checkPatterns } from '../../delivery/event-filter.js';
import { channelsOf } from './channels/channel-guards.js';
import { limitsOf } from './limits.js';
import { identifyByDefault } from './sessions/identity.js';
import type { SocketServerOptions } from './types.js';

const OPTIONS = [
  'port',
  'host',
  'server',
  'path',
  'authenticate',
  'identify',
  'accept',
  'publish',
  'channels',
  'allow',
  'expires',
  'expose',
  'origins',
  'heartbeat',
  'limits',
  'log',
  'name',
];

const LOG_METHODS = ['open', 'append', 'read', 'compare', 'close'] as const;

const isFunction = (value: unknown): boolean => typeof value === 'function';

const isOrigin = (origin: unknown): boolean =>
  origin === '*' || (typeof origin === 'string' && /^[a-z][a-z\d+.-]*:\/\/[^/*\sA-Z]+$/.test(origin));

const takesUpgrades = (server: any): boolean =>
  !isFunction(server.updateSettings) || !!server.ALPNProtocols?.includes('http/1.1');

export type SocketServerSettings = ReturnType<typeof settingsOf>;

export function settingsOf(options: SocketServerOptions) {
  checkOption(isFunction(options?.authenticate), 'authenticate', 'a function that returns the user');
  checkKeys(options, OPTIONS);
  const { port, host = '127.0.0.1', path, authenticate, identify = identifyByDefault, allow, log } = options;
  const server = options.server as Server | undefined;
  if (server === undefined) {
    checkOption(Number.isInteger(port), 'port', "a whole number, not text, unless 'server' is given");
    checkNumber(port, 'port', 0, 65_535);
  } else {
    checkOption(isFunction(server?.address), 'server', 'an HTTP server: what app.listen() returns, or fastify.server');
    checkOption(takesUpgrades(server), 'server', 'one that speaks HTTP/1.1: an HTTP/2 server needs TLS and allowHTTP1');
    checkOption(port === undefined && options.host === undefined, 'server', "given without 'port' and 'host'");
  }
  checkOption(typeof host === 'string' && host, 'host', 'a name or address');
  checkOption(path === undefined || (typeof path === 'string' && path[0] === '/'), 'path', "text that starts with '/'");
  checkOption(isFunction(identify), 'identify', 'a function');
  const { expires, expose } = options;
  for (const [name, given] of Object.entries({ allow, expires, expose })) {
    checkOption(given === undefined || isFunction(given), name, 'a function');
  }
  checkOption(log === undefined || LOG_METHODS.every((method) => isFunction(log?.[method])), 'log', 'a SocketLog');

  const origins = [options.origins ?? []].flat();
  checkOption(origins.every(isOrigin), 'origins', "a list such as ['https://example.com'], with no path, or '*'");
  const limits = limitsOf(options.limits);
  const heartbeat = numbersOf({ interval: 15_000, timeout: 10_000 }, options.heartbeat, 'heartbeat');
  checkNumber(heartbeat.interval + heartbeat.timeout, 'heartbeat', 2, MAX_DELAY);
  const accept = checkPatterns(options.accept, 'accept');
  const channels = channelsOf(options.channels);
  const outgoing = [...checkPatterns(options.publish, 'publish'), ...channels.patterns];

  return {
    name: options.name ?? 'socket-server',
    ...{ port, host, server, path, origins, authenticate, identify, allow, log, limits, heartbeat, accept },
    ...{ expires, expose, channels, outgoing },
    accepts: eventFilter(accept),
    publishes: eventFilter(outgoing),
  };
}
