/** A connection from its upgrade until it is welcomed or turned away. */
import type { IncomingMessage } from 'node:http';
import { now } from '../../../util/time.js';
import * as wire from '../../protocol.js';
import type { Report } from '../inbound/error-redaction.js';
import { place, verify, type Grant, type Placement } from './handshake.js';
import { originRefusal } from '../../../net/server/origin.js';
import type { Sessions } from '../sessions/sessions.js';
import type { Settings } from '../settings.js';
import type { PendingConnection } from '../../../net/server/pending-auth.js';
import type { Tail } from '../log/tail.js';
import type { Transport } from '../connection/transport.js';
import type { HandshakeThrottle } from '../../../net/server/handshake-throttle.js';

export interface Reception {
  settings: Settings;
  sessions: Sessions;
  tail: Tail;
  turnstile: HandshakeThrottle;
  report: Report;
  refused(reason: string, cause?: unknown): void;
}

export interface Admission extends Grant, Placement {
  hello: wire.Hello;
  /** When the connection began, by `now()`. */
  since: number;
}

export function greet(
  reception: Reception,
  transport: Transport,
  request: IncomingMessage,
  stranger: PendingConnection,
  welcome: (admission: Admission) => void,
): void {
  const { settings } = reception;
  const timer = setTimeout(
    () => transport.close(wire.TRY_LATER, 'The handshake took too long'),
    settings.limits.authTime,
  );
  const since = now();
  let hasSpoken = false;

  function refuse(code: number, reason: string, cause?: unknown): void {
    transport.close(code, reason);
    reception.refused(reason, cause);
  }

  async function admit(hello: wire.Hello): Promise<void> {
    if (hello.version !== wire.VERSION) return refuse(wire.UNSUPPORTED, `This server speaks version ${wire.VERSION}`);
    await new Promise<void>((resolve) => reception.turnstile.enter(resolve));
    if (transport.isClosed) return;
    try {
      const verdict = await verify(settings, hello.auth, request);
      if ('reason' in verdict) return refuse(wire.UNAUTHORIZED, verdict.reason, verdict.cause);
      if (transport.isClosed) return;
      const placement = await place(reception, hello, verdict.user);
      if (transport.isClosed) return;
      clearTimeout(timer);
      stranger.admit();
      welcome({ ...verdict, ...placement, hello, since });
    } catch (cause) {
      transport.close(wire.TRY_LATER, 'The server failed');
      reception.report('connect', cause);
    }
  }

  transport.receiver = {
    receive([first, second]) {
      if (hasSpoken || second || first?.[0] !== 'hello') {
        return transport.close(wire.MALFORMED, 'Send one hello, then wait for the welcome');
      }
      hasSpoken = true;
      stranger.hold(admit(first[1]));
    },
    end: () => clearTimeout(timer),
  };
  // After the upgrade, since a browser hides the status of a failed one and the client would try for ever.
  const foreign = originRefusal(request, settings.origins);
  if (foreign) refuse(wire.FORBIDDEN_ORIGIN, foreign.message, foreign);
}
