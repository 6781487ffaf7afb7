/** Lets the running events and requests of a closing server finish, and answers them. */
import { RailError } from '../../index.js';
import { GOING_AWAY } from '../protocol.js';
import type { ConnectionServices, SocketConnection } from './connection/connection.js';
import { pollUntil } from './connection/drain.js';

export const CLOSING = 'The server is closing';

/** Returns `undefined` if no work is running and no reply is waiting. */
export function drainWork(services: ConnectionServices, connections: Set<SocketConnection>): Promise<void> | undefined {
  const { settings, sessions, tail } = services;
  if (!sessions.busy().length && ![...connections].some(({ outbound }) => outbound.replyBytes)) return;
  // Each connection closes as soon as its own work is answered, so that its client can move to another server.
  const closeDrained = (): boolean => {
    for (const connection of connections) {
      if (connection.isDrained && !tail.writeQueue.pending) connection.close(GOING_AWAY, CLOSING);
    }
    return !connections.size && !sessions.busy().length;
  };
  return pollUntil(closeDrained, settings.limits.drainTime).then(() => abandonWork(services));
}

function abandonWork({ settings, sessions, redactor, report }: ConnectionServices): void {
  const busy = sessions.busy();
  if (!busy.length) return;
  const count = busy.reduce((sum, { inbox }) => sum + inbox.jobs.count, 0);
  const failure = redactor.own(new RailError('OUTCOME_UNKNOWN', 'The server closed while this event was running'));
  for (const { inbox } of busy) inbox.jobs.abandon(failure);
  const waited = `'drainTime', which is ${settings.limits.drainTime} ms`;
  report('close', new RailError('CLOSED', `${count} event(s) or request(s) were still running after ${waited}`));
}
