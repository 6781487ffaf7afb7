/** Five modules of a small shop. None imports another: they share only event names. */
import { scryptSync, randomBytes, timingSafeEqual } from 'node:crypto';

export const say = (who, text) => console.log(`  ${who.padEnd(13)} ${text}`);

export const database = () => ({
  name: 'database',
  connect(rail) {
    const users = new Map();
    rail.handle('users.save', (user) => void users.set(user.email, user));
    rail.handle('users.find', ({ email }) => users.get(email));
  },
});

export const auth = () => ({
  name: 'auth',
  requires: ['database'],
  connect(rail) {
    rail.handle('auth.signUp', async ({ email, password }) => {
      const salt = randomBytes(16);
      await rail.request('users.save', { email, salt, hash: scryptSync(password, salt, 32) });
      rail.emit('user.created', { email, roles: ['member'] });
    });
    rail.handle('auth.logIn', async ({ email, password }) => {
      const user = await rail.request('users.find', { email });
      const known = !!user && timingSafeEqual(user.hash, scryptSync(password, user.salt, 32));
      rail.emit(known ? 'user.loggedIn' : 'user.refused', { email });
      return known;
    });
  },
});

export const email = (carrier) => ({
  name: 'email',
  connect(rail) {
    rail.on('user.created', (user) => say('email', `welcomes ${user.email} (${user.roles}) by ${carrier}`));
  },
});

/** This one is faulty twice over: it wrecks the data that it is given, and then throws. */
export const notifications = () => ({
  name: 'notifications',
  connect(rail) {
    rail.on('user.loggedIn', (user) => say('notifications', `tells ${user.email} of a new login`));
    rail.on('user.created', (user) => {
      user.roles.length = 0;
      throw new Error('the push service is down');
    });
  },
});

export const logger = () => ({
  name: 'logger',
  connect(rail) {
    rail.on('user.*', (user, { event }) => say('logger', `${event} ${user.email}`), { priority: 1 });
    rail.on('rail.error', ({ module, error }) => say('logger', `${module} crashed: ${error}`));
  },
});
