/** Handles a connection from its upgrade until it is welcomed or refused. */
import type { IncomingMessage } from 'node:http';
import { now } from '../../../util/time.js';
import * as wire from '../../protocol.js';
import type { ReportError } from '../inbound/error-redaction.js';
import { placeSession, verify, type VerifiedUser, type SessionPlacement } from './handshake.js';
import { originRefusal } from '../../../net/server/origin.js';
import type { SessionRegistry } from '../sessions/sessions.js';
import type { SocketServerSettings } from '../settings.js';
import type { PendingConnection } from '../../../net/server/pending-auth.js';
import type { LogTail } from '../log/tail.js';
import type { ServerTransport } from '../connection/transport.js';
import type { HandshakeThrottle } from '../../../net/server/handshake-throttle.js';

export interface HandshakeServices {
  settings: SocketServerSettings;
  sessions: SessionRegistry;
  tail: LogTail;
  throttle: HandshakeThrottle;
  report: ReportError;
  refused(reason: string, cause?: unknown): void;
}

export interface Admission extends VerifiedUser, SessionPlacement {
  hello: wire.Hello;
  /** When the connection began, by `now()`. */
  since: number;
}

export function awaitHello(
  services: HandshakeServices,
  transport: ServerTransport,
  request: IncomingMessage,
  pending: PendingConnection,
  welcome: (admission: Admission) => void,
): void {
  const { settings } = services;
  const timer = setTimeout(
    () => transport.close(wire.TRY_LATER, 'The handshake took too long'),
    settings.limits.authTime,
  );
  const since = now();
  let hasSent = false;

  function refuse(code: number, reason: string, cause?: unknown): void {
    transport.close(code, reason);
    services.refused(reason, cause);
  }

  async function admit(hello: wire.Hello): Promise<void> {
    if (hello.version !== wire.VERSION) return refuse(wire.UNSUPPORTED, `This server speaks version ${wire.VERSION}`);
    await new Promise<void>((resolve) => services.throttle.enter(resolve));
    if (transport.isClosed) return;
    try {
      const verdict = await verify(settings, hello.auth, request);
      if ('reason' in verdict) return refuse(wire.UNAUTHORIZED, verdict.reason, verdict.cause);
      if (transport.isClosed) return;
      const placement = await placeSession(services, hello, verdict.user);
      if (transport.isClosed) return;
      clearTimeout(timer);
      pending.admit();
      welcome({ ...verdict, ...placement, hello, since });
    } catch (cause) {
      transport.close(wire.TRY_LATER, 'The server failed');
      services.report('connect', cause);
    }
  }

  transport.receiver = {
    bufferedBytes: 0,
    receive([first, second]) {
      if (hasSent || second || first?.[0] !== 'hello') {
        return transport.close(wire.MALFORMED, 'Send one hello, then wait for the welcome');
      }
      hasSent = true;
      pending.hold(admit(first[1]));
    },
    end: () => clearTimeout(timer),
  };
  // The origin is checked after the upgrade. A browser hides the status of a failed upgrade, so the client would retry
  // forever.
  const originError = originRefusal(request, settings.origins);
  if (originError) refuse(wire.FORBIDDEN_ORIGIN, originError.message, originError);
}
