import { createRequire } from 'node:module';
import { installPackage } from '../../support/packages.js';

installPackage(new URL('.', import.meta.url));
const require = createRequire(import.meta.url);
const Redis = require('ioredis');
const { createClient } = require('redis');

export const OLD_CLIENTS = {
  'ioredis 5.8': (url, options) => new Redis(url, { lazyConnect: true, ...options }),
  'node-redis 4': (url, options) => createClient({ url, ...options }),
  'node-redis 4 in legacyMode': (url, options) => createClient({ url, legacyMode: true, ...options }),
};
