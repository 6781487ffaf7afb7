import { Redis } from 'ioredis';
import { Rail } from 'rail-bus';
import { redisBridge, redisLog } from 'rail-bus/redis';
import { socketServer } from 'rail-bus/socket/server';
import { createClient } from 'redis';

const rail = new Rail<{ 'mail.send': { to: string } }>();
rail.attach(redisBridge(new Redis(), { send: ['mail.*'], receive: 'mail.*', group: 'mail' }));
rail.attach(socketServer({ port: 0, authenticate: () => true, log: redisLog(createClient(), { stream: 'app' }) }));
rail.on('rail.redis.gap', ({ reason }) => reason satisfies 'trimmed' | 'reset' | 'group');
rail.on('rail.redis.dead', ({ tries }) => tries satisfies number);

// @ts-expect-error A URL is not a client.
redisBridge('redis://127.0.0.1', { send: 'mail.*' });
// @ts-expect-error A log has no group.
redisLog(new Redis(), { group: 'mail' });
