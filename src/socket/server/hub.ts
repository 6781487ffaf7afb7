/** A running server, from attach to detach. It creates the parts and connects them. None of them imports it. */
import type { IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { RailError, type Meta, type Rail } from '../../index.js';
import { listenToEvents } from '../../delivery/event-filter.js';
import { nextTurn } from '../../util/time.js';
import { REVOKED, GOING_AWAY, REPLACED, TRY_LATER } from '../protocol.js';
import { SocketConnection, type ConnectionServices } from './connection/connection.js';
import { InboundDispatcher } from './inbound/dispatch.js';
import type { OutboundStream } from './outbound/outbound-stream.js';
import type { RoutedEntry } from './log/entries.js';
import { ErrorRedactor } from './inbound/error-redaction.js';
import { FlushScheduler } from './outbound/frame-batcher.js';
import { awaitHello, type Admission } from './auth/admission.js';
import { Heartbeat } from './connection/heartbeat.js';
import type { Extensions } from './connection/extensions.js';
import { createWebSocketListener, type WebSocketListener } from '../../net/server/listener.js';
import { memoryLog } from './log/memory-log.js';
import { filterOf, LogPublisher } from './outbound/publisher.js';
import { LogReplay } from './log/replay.js';
import { EntryRouter } from './channels/router.js';
import { SessionRegistry } from './sessions/sessions.js';
import type { SocketServerSettings } from './settings.js';
import type { PendingConnection } from '../../net/server/pending-auth.js';
import { LogTail } from './log/tail.js';
import { ServerTransport } from './connection/transport.js';
import { HandshakeThrottle } from '../../net/server/handshake-throttle.js';
import { UserAccounts } from './sessions/users.js';

/** How long a detach waits for the log to take what is pending, in milliseconds. */
const LOG_WAIT = 2000;

const offer = (outbound: OutboundStream, routed: RoutedEntry): void => outbound.follow(routed);

export class SocketHub {
  readonly listener: WebSocketListener;
  readonly publisher: LogPublisher;
  readonly router: EntryRouter<OutboundStream>;
  readonly sessions: SessionRegistry;
  readonly connections = new Set<SocketConnection>();
  private readonly transports = new Set<ServerTransport>();
  private readonly services: ConnectionServices;
  private readonly users: UserAccounts;
  private stopping = false;
  private hasChannelMismatch = false;
  private onEmpty: (() => void) | undefined;

  constructor(
    private readonly rail: Rail,
    private readonly settings: SocketServerSettings,
    extensions: Extensions,
  ) {
    const { report } = this;
    const { limits } = settings;
    const router = (this.router = new EntryRouter<OutboundStream>(settings.channels.channelOf));
    const heartbeat = new Heartbeat(settings.heartbeat);
    const redactor = new ErrorRedactor(settings, report);
    const tail = new LogTail(settings.log ?? memoryLog(limits), limits.pendingBytes, {
      entry: (routed) => {
        if (settings.log) this.applySharedEntry(routed);
        router.each(routed, offer);
      },
      progress: (weight) => settings.log && heartbeat.progress(weight),
      gap: (epoch, reason) => this.connections.forEach(({ outbound }) => outbound.jump(epoch, reason)),
      error: (cause) => report('log', cause),
    });
    const replay = new LogReplay(tail, router.channelFor, (cause) => report('log', cause));
    const dispatcher = new InboundDispatcher(rail, settings, redactor);
    const users = (this.users = new UserAccounts(limits.userWorkBytes));
    const inboxServices = { settings, dispatcher, users, stored: () => tail.writeQueue.pending };
    const sessions = (this.sessions = new SessionRegistry(settings, inboxServices, this.broadcastRevocation));
    const refused = (reason: string, cause?: unknown): void => this.announce('refused', { reason, cause });

    this.services = {
      ...{ settings, sessions, tail, heartbeat, redactor, extensions, report, refused },
      delivery: { limits, tail, router, replay, scheduler: new FlushScheduler(), allows: filterOf(settings, report) },
      throttle: new HandshakeThrottle(),
      isStopping: () => this.stopping,
      left: (connection) => {
        const { peer, identity, inbox } = connection.session;
        this.connections.delete(connection);
        users.leave(identity, inbox);
        this.announce('leave', { peerId: peer.id });
      },
    };
    this.publisher = new LogPublisher(rail, settings, tail);
    this.listener = createWebSocketListener(settings, this.accept, (cause) => report('listen', cause), refused);
  }

  readonly report = (event: string, cause: unknown): void => this.rail.reportError(this.settings.name, event, cause);

  /** Call it while the module connects, so that the listeners are the module's. */
  subscribe(): void {
    const { rail, settings } = this;
    listenToEvents(rail, settings.outgoing, (data, meta) => this.relay(data, meta));
    // A client's next message waits until this one has passed any async middleware, which is when this listener runs.
    listenToEvents(rail, settings.accept, (_, { origin, id, peer }) => {
      if (origin === settings.name) this.sessions.all.get(peer?.id)?.inbox.arrive(id);
    });
  }

  async start(): Promise<void> {
    await this.services.tail.open();
    if (!this.stopping) await this.publisher.sink.open();
    if (this.stopping) return;
    this.services.heartbeat.start(() => {
      this.sessions.expire();
      this.sessions.expireWork(Date.now() - this.settings.limits.workTime);
    });
    await this.listener.start();
  }

  stop(): Promise<void> {
    const { sink } = this.publisher;
    sink.leave();
    return this.shutDown().finally(() => sink.release());
  }

  private async shutDown(): Promise<void> {
    const { tail, heartbeat } = this.services;
    const { sink } = this.publisher;
    this.stopping = true;
    heartbeat.stop();
    for (const { inbox } of this.sessions.all.values()) inbox.clear();
    const unbound = this.listener.stop();

    await sink.drain(LOG_WAIT);
    // Acknowledgements that were waiting for the log are sent first, so that clients do not resend those events.
    await nextTurn();
    sink.close();
    for (const transport of this.transports) transport.close(GOING_AWAY, 'The server is closing');
    if (this.transports.size) await new Promise<void>((resolve) => (this.onEmpty = resolve));
    this.sessions.all.clear();
    await Promise.all([unbound, tail.log.close()]);
  }

  private relay(data: unknown, meta: Meta): Promise<void> | undefined {
    if (meta.kind === 'request') return;
    try {
      const stored = this.publisher.publish(data, meta);
      // Only `emitAsync` can wait for the log. Returning the promise to `emit` would cost a handler for each event.
      return meta.kind === 'emitAsync' ? stored : undefined;
    } catch (cause) {
      // The event came from a client, which would take the coming acknowledgement for success.
      const [peerId = '', number] = meta.origin === this.settings.name ? `${meta.id}`.split('.') : [];
      this.sessions.all.get(peerId)?.inbox.refuse(Number(number), this.services.redactor.own(cause));
      throw cause;
    }
  }

  /** Handles the parts of a shared log's entry that concern the whole server. */
  private applySharedEntry(routed: RoutedEntry): void {
    const { kind, only, entry, event } = routed;
    if (kind === 'revocation') for (const peerId of only!) this.sessions.revoke(peerId, `${JSON.parse(entry.data)}`);
    if (this.hasChannelMismatch || !this.router.hasOtherChannel(routed)) return;
    this.hasChannelMismatch = true;
    const message = `Servers on one log need the same 'channels', but another server has a different channel for '${event}'`;
    this.report('log', new RailError('INVALID_OPTION', message));
  }

  private readonly broadcastRevocation = (peerId: string, reason: string): void => {
    try {
      if (this.settings.log && !this.stopping) void this.publisher.revoke(peerId, reason);
    } catch (cause) {
      this.report('log', cause);
    }
  };

  private readonly accept = (socket: WebSocket, request: IncomingMessage, pending: PendingConnection): void => {
    const transport = new ServerTransport(socket, request.socket, this.settings.limits, this.remove);
    this.transports.add(transport);
    awaitHello(this.services, transport, request, pending, (admission) => this.welcome(transport, request, admission));
  };

  private readonly remove = (transport: ServerTransport): void => {
    this.transports.delete(transport);
    if (!this.transports.size) this.onEmpty?.();
  };

  private welcome(transport: ServerTransport, request: IncomingMessage, admission: Admission): void {
    const { token, user, since, hello, otherUser } = admission;
    const revocation = hello.session && !otherUser ? this.sessions.revocationOf(hello.session) : undefined;
    if (revocation !== undefined) return transport.close(REVOKED, revocation);
    const { userConnections } = this.settings.limits;
    const identity = this.sessions.identityOf(user);
    this.sessions.find(token)?.connection?.close(REPLACED, 'The session has a newer connection');
    if (transport.isClosed) return;
    if (this.users.connectionsOf(identity) >= userConnections) {
      const reason = `This user is at the limit of ${userConnections} connections`;
      transport.close(TRY_LATER, reason);
      return this.services.refused(reason);
    }
    const session = this.sessions.take(token, identity);
    this.users.enter(session.identity);
    session.peer.user = user;
    this.connections.add(new SocketConnection(this.services, transport, request, session, admission));
    this.announce('join', { peerId: session.peer.id });
    // `refresh` was called during the handshake, so `authenticate` may have read outdated rights.
    if (session.refreshed >= since) session.connection?.refresh();
  }

  private announce(what: string, data: object): void {
    try {
      this.rail.emit(`rail.socket.${what}`, data);
    } catch (cause) {
      // A custom `clone` may refuse what `authenticate` threw.
      this.report(what, cause);
    }
  }
}
