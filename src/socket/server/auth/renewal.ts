/** Decides what a connection does with the credentials that its client sent when it was asked to renew them. */
import type { IncomingMessage } from 'node:http';
import { STALE_CREDENTIALS, UNAUTHORIZED } from '../../protocol.js';
import type { ServerSession } from '../sessions/sessions.js';
import type { HandshakeServices } from './admission.js';
import { CredentialRefresh, type RefreshOwner } from './credential-refresh.js';
import { verify, type AuthRefusal } from './handshake.js';

export interface RenewingConnection {
  readonly session: ServerSession;
  readonly isClosed: boolean;
  send(message: string): void;
  close(code: number, reason: string): void;
  /** Closes the connection so that the client reconnects. Running work gets up to `timeout` ms to be answered. */
  requireReconnect(reason: string, timeout: number): void;
  /** Reruns the guards of the connection's channels. */
  reauthorize(): Promise<void>;
  /** New credentials are in force, so whatever waited for them may continue. */
  renewed(): void;
}

const OVERDUE = 'Fresh credentials are needed';

export class CredentialRenewal implements RefreshOwner {
  readonly schedule: CredentialRefresh;

  constructor(
    private readonly services: HandshakeServices,
    private readonly connection: RenewingConnection,
    private readonly request: IncomingMessage,
    private readonly token: string,
    expiry: number,
    graceTime: number,
  ) {
    this.schedule = new CredentialRefresh(this, expiry, graceTime);
  }

  requestCredentials(): void {
    this.connection.send('["renew"]');
  }

  async verifyRenewal(credentials: unknown): Promise<number | undefined> {
    const { connection } = this;
    const { settings, sessions, report } = this.services;
    try {
      const verdict = await verify(settings, credentials, this.request);
      if (connection.isClosed) return;
      if ('reason' in verdict) return void this.refuse(verdict);
      if (!sessions.owns(verdict.user, this.token)) {
        sessions.reportUnstableIdentity(connection.session.peer.user, verdict.user);
        return void connection.close(STALE_CREDENTIALS, "The fresh credentials are another user's");
      }
      connection.session.peer.user = verdict.user;
      await connection.reauthorize();
      if (verdict.isFromRequest && verdict.expiry <= this.schedule.expiry) this.reconnectBeforeExpiry();
      return verdict.expiry;
    } catch (cause) {
      report('connect', cause);
    }
  }

  renewed(): void {
    this.connection.renewed();
  }

  renewalOverdue(): void {
    this.connection.close(STALE_CREDENTIALS, OVERDUE);
  }

  /** Credentials that are still valid stay in force, and the schedule asks again. */
  private refuse({ reason, cause, isFromRequest, isUntimely }: AuthRefusal): void {
    const { connection, schedule } = this;
    // After `peer.refresh()` the application has withdrawn the old credentials, so a plain refusal is final.
    if (schedule.isWithdrawn && !isFromRequest && !isUntimely) connection.close(UNAUTHORIZED, reason);
    else if (schedule.isExpired) connection.close(STALE_CREDENTIALS, reason);
    else if (isFromRequest) this.reconnectBeforeExpiry();
    if (!isFromRequest) this.services.refused(reason, cause);
  }

  /**
   * A cookie changes only with a new connection. Reconnecting shortly before the expiry leaves time to answer running
   * requests. It is done once for each expiry, because the new connection may bring the same cookie.
   */
  private reconnectBeforeExpiry(): void {
    const { session } = this.connection;
    const { expiry } = this.schedule;
    const { drainTime } = this.services.settings.limits;
    const timeLeft = expiry - Date.now();
    if (timeLeft > 2 * drainTime || session.reconnectedFor === expiry) return;
    session.reconnectedFor = expiry;
    this.connection.requireReconnect(OVERDUE, Math.min(timeLeft, drainTime));
  }
}
