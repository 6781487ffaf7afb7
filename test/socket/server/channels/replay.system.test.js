import { describe, onTestFinished } from 'vitest';
import Redis from 'ioredis';
import { redisLog } from '../../../../src/redis/index.js';
import { startRedis } from '../../../support/redis.js';
import { startServer } from '../../support.js';
import { checkReplayStartsAtJoin } from './replay-cases.js';

describe('across two servers on Redis', () =>
  checkReplayStartsAtJoin(async (options) => {
    const redis = await startRedis();
    const client = new Redis(redis.url);
    onTestFinished(() => (client.disconnect(), redis.stop()));
    return Promise.all([0, 1].map(() => startServer({ ...options, log: redisLog(client) })));
  }));
