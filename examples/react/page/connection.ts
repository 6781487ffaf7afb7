import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';
// These imports are types only, so no server code reaches the page.
import type { Commands } from '../server/commands.js';
import type { createLists } from '../server/lists.js';

// With this, TypeScript infers each list's params and rows from its definition on the server.
declare module 'rail-bus/live' {
  interface LiveTypes {
    lists: ReturnType<typeof createLists>;
  }
}

export const client = socketClient({ url: `ws://${location.host}/rail`, send: ['issue.*', 'member.*'] });
export const rail = new Rail<Commands>();

rail.on('rail.error', ({ cause }) => {
  // A visitor who has not signed in is refused, and sees the sign-in page.
  if (client.state !== 'closed') console.error(cause);
});
rail.attach(client);
