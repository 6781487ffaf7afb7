/** A worker that takes events and never finishes them, for a test to kill. */
import Redis from 'ioredis';
import { Rail } from 'rail-bus';
import { redisBridge } from 'rail-bus/redis';

const [url, options] = process.argv.slice(2);
const rail = new Rail();
rail.on('job.*', () => new Promise(() => console.log('working')));
rail.attach(redisBridge(new Redis(url, { lazyConnect: true }), JSON.parse(options)));
