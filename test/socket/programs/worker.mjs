import { parentPort } from 'node:worker_threads';
import { Rail } from 'rail-bus';
import { portLink } from 'rail-bus/socket';

const rail = new Rail();
rail.handle('job.double', (n) => n * 2n);
rail.attach(portLink({ port: parentPort, receive: 'job.*' }));
