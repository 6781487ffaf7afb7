/** A running server, from attach to detach. It makes the parts and joins them up; none of them knows it. */
import type { IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { RailError, type Meta, type Rail } from '../../index.js';
import { listenToEvents } from '../../delivery/event-filter.js';
import { nextTurn } from '../../util/time.js';
import { DISMISSED, GOING_AWAY, REPLACED, TRY_LATER } from '../protocol.js';
import { Connection, type Services } from './connection/connection.js';
import { Dispatcher } from './inbound/dispatch.js';
import type { Downlink } from './outbound/outbound-stream.js';
import type { Parcel } from './log/entries.js';
import { Exposure } from './inbound/error-redaction.js';
import { Flusher } from './outbound/frame-batcher.js';
import { greet, type Admission } from './auth/admission.js';
import { Heartbeat } from './connection/heartbeat.js';
import type { Extensions } from './connection/extensions.js';
import { createWebSocketListener, type WebSocketListener } from '../../net/server/listener.js';
import { memoryLog } from './log/memory-log.js';
import { filterOf, Publisher } from './outbound/publisher.js';
import { Replay } from './log/replay.js';
import { Router } from './channels/router.js';
import { Sessions } from './sessions/sessions.js';
import type { Settings } from './settings.js';
import type { PendingConnection } from '../../net/server/pending-auth.js';
import { Tail } from './log/tail.js';
import { Transport } from './connection/transport.js';
import { HandshakeThrottle } from '../../net/server/handshake-throttle.js';
import { Users } from './sessions/users.js';

/** How long a detach waits for the log to take what is pending, in milliseconds. */
const LINGER = 2000;

const offer = (downlink: Downlink, parcel: Parcel): void => downlink.follow(parcel);

export class Hub {
  readonly listener: WebSocketListener;
  readonly publisher: Publisher;
  readonly router: Router<Downlink>;
  readonly sessions: Sessions;
  readonly connections = new Set<Connection>();
  private readonly transports = new Set<Transport>();
  private readonly services: Services;
  private readonly users: Users;
  private stopping = false;
  private hasDispute = false;
  private onEmpty: (() => void) | undefined;

  constructor(
    private readonly rail: Rail,
    private readonly settings: Settings,
    extensions: Extensions,
  ) {
    const { report } = this;
    const { limits } = settings;
    const router = (this.router = new Router<Downlink>(settings.channels.channelOf));
    const heartbeat = new Heartbeat(settings.heartbeat);
    const exposure = new Exposure(settings, report);
    const tail = new Tail(settings.log ?? memoryLog(limits), limits.pendingBytes, {
      entry: (parcel) => {
        if (settings.log) this.heed(parcel);
        router.each(parcel, offer);
      },
      progress: (weight) => settings.log && heartbeat.progress(weight),
      gap: (epoch, reason) => this.connections.forEach(({ downlink }) => downlink.jump(epoch, reason)),
      error: (cause) => report('log', cause),
    });
    const replay = new Replay(tail, router.channelFor, (cause) => report('log', cause));
    const dispatcher = new Dispatcher(rail, settings, exposure);
    const users = (this.users = new Users(limits.userWorkBytes));
    const workplace = { settings, dispatcher, users, stored: () => tail.journal.pending };
    const sessions = (this.sessions = new Sessions(settings, workplace, this.spreadDismissal));
    const refused = (reason: string, cause?: unknown): void => this.announce('refused', { reason, cause });

    this.services = {
      ...{ settings, sessions, tail, heartbeat, exposure, extensions, report, refused },
      delivery: { limits, tail, router, replay, flusher: new Flusher(), allows: filterOf(settings, report) },
      turnstile: new HandshakeThrottle(),
      isStopping: () => this.stopping,
      left: (connection) => {
        const { peer, identity, inbox } = connection.session;
        this.connections.delete(connection);
        users.leave(identity, inbox);
        this.announce('leave', { peerId: peer.id });
      },
    };
    this.publisher = new Publisher(rail, settings, tail);
    this.listener = createWebSocketListener(settings, this.accept, (cause) => report('listen', cause), refused);
  }

  readonly report = (event: string, cause: unknown): void => this.rail.reportError(this.settings.name, event, cause);

  /** Call it while the module connects, so that the listeners are the module's. */
  subscribe(): void {
    const { rail, settings } = this;
    listenToEvents(rail, settings.outgoing, (data, meta) => this.relay(data, meta));
    // A client's next message waits until this one is through any asynchronous middleware, which shows here.
    listenToEvents(rail, settings.accept, (_, { origin, id, peer }) => {
      if (origin === settings.name) this.sessions.all.get(peer?.id)?.inbox.arrive(id);
    });
  }

  async start(): Promise<void> {
    await this.services.tail.open();
    if (!this.stopping) await this.publisher.outlet.open();
    if (this.stopping) return;
    this.services.heartbeat.start(() => {
      this.sessions.expire();
      this.sessions.expireWork(Date.now() - this.settings.limits.workTime);
    });
    await this.listener.start();
  }

  stop(): Promise<void> {
    const { outlet } = this.publisher;
    outlet.leave();
    return this.windDown().finally(() => outlet.release());
  }

  private async windDown(): Promise<void> {
    const { tail, heartbeat } = this.services;
    const { outlet } = this.publisher;
    this.stopping = true;
    heartbeat.stop();
    for (const { inbox } of this.sessions.all.values()) inbox.clear();
    const unbound = this.listener.stop();

    await outlet.drain(LINGER);
    // Acknowledgements that were waiting for the log go out first, so that clients do not send those events again.
    await nextTurn();
    outlet.close();
    for (const transport of this.transports) transport.close(GOING_AWAY, 'The server is closing');
    if (this.transports.size) await new Promise<void>((resolve) => (this.onEmpty = resolve));
    this.sessions.all.clear();
    await Promise.all([unbound, tail.log.close()]);
  }

  private relay(data: unknown, meta: Meta): Promise<void> | undefined {
    if (meta.kind === 'request') return;
    try {
      const stored = this.publisher.publish(data, meta);
      // Only `emitAsync` can wait for it, and `emit` would pay for a promise each time.
      return meta.kind === 'emitAsync' ? stored : undefined;
    } catch (cause) {
      // A client's own event is about to be acknowledged, which it would take for success.
      const [peerId = '', number] = meta.origin === this.settings.name ? `${meta.id}`.split('.') : [];
      this.sessions.all.get(peerId)?.inbox.refuse(Number(number), this.services.exposure.own(cause));
      throw cause;
    }
  }

  /** Takes from an entry of a shared log what concerns the server, and no one connection. */
  private heed(parcel: Parcel): void {
    const { kind, only, entry, event } = parcel;
    if (kind === 'dismissal') for (const peerId of only!) this.sessions.dismiss(peerId, `${JSON.parse(entry.data)}`);
    if (this.hasDispute || !this.router.isDisputed(parcel)) return;
    this.hasDispute = true;
    const message = `Servers on one log need the same 'channels', but another differs on the channel of '${event}'`;
    this.report('log', new RailError('INVALID_OPTION', message));
  }

  private readonly spreadDismissal = (peerId: string, reason: string): void => {
    try {
      if (this.settings.log && !this.stopping) void this.publisher.dismiss(peerId, reason);
    } catch (cause) {
      this.report('log', cause);
    }
  };

  private readonly accept = (socket: WebSocket, request: IncomingMessage, stranger: PendingConnection): void => {
    const transport = new Transport(socket, request.socket, this.settings.limits, this.remove);
    this.transports.add(transport);
    greet(this.services, transport, request, stranger, (admission) => this.welcome(transport, request, admission));
  };

  private readonly remove = (transport: Transport): void => {
    this.transports.delete(transport);
    if (!this.transports.size) this.onEmpty?.();
  };

  private welcome(transport: Transport, request: IncomingMessage, admission: Admission): void {
    const { token, user, since, hello, otherUser } = admission;
    const dismissal = hello.session && !otherUser ? this.sessions.dismissalOf(hello.session) : undefined;
    if (dismissal !== undefined) return transport.close(DISMISSED, dismissal);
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
    this.connections.add(new Connection(this.services, transport, request, session, admission));
    this.announce('join', { peerId: session.peer.id });
    // `authenticate` may have read the rights from before the change.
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
