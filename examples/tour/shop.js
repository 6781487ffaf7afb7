import { Rail } from 'rail-bus';
import { auth, database, email, logger, notifications, say } from './modules.js';

export async function showModules() {
  const rail = new Rail({ name: 'shop' });
  rail.attach(logger()).attach(auth()).attach(database()).attach(notifications()).attach(email('SMTP'));
  await rail.ready();
  console.log(`Modules: ${rail.getModules().join(', ')}`);

  console.log('\nA sign-up. One module empties the roles and crashes; the next never notices.');
  await rail.request('auth.signUp', { email: 'first@example.com', password: 'correct horse' });

  console.log('\nTwo logins.');
  for (const password of ['wrong horse', 'correct horse']) {
    say('auth', `answers ${await rail.request('auth.logIn', { email: 'first@example.com', password })}`);
  }

  console.log('\nThe faulty module leaves, and the email module is swapped while the bus runs.');
  rail.detach('notifications');
  rail.detach('email');
  rail.attach(email('HTTP API'));
  await rail.request('auth.signUp', { email: 'second@example.com', password: 'battery staple' });

  await rail.close();
}
