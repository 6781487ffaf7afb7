/**
 * The state of a running server, from attach to detach. It creates the server's parts and connects them to each other.
 */
import type { IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import { MemoryBudget } from '../../net/server/budget.js';
import { BufferBudget } from '../../net/server/buffer-budget.js';
import { saveEviction, type RecordServices } from './channels/membership-record.js';
import { CLOSING, drainWork } from './shutdown.js';
import { stateBytesOf } from './connection/opening-and-closing.js';
import { RailError, type Meta, type Rail, type UnsubscribeFunction } from '../../index.js';
import { listenToEvents } from '../../delivery/event-filter.js';
import { RetryState } from '../../delivery/retry/retry-state.js';
import { nextTurn } from '../../util/time.js';
import { REVOKED, GOING_AWAY, REPLACED, TRY_LATER } from '../protocol.js';
import { SocketConnection, type ConnectionServices } from './connection/connection.js';
import { InboundDispatcher } from './inbound/dispatch.js';
import { ControlTotals } from './inbound/rate-limits.js';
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
  private readonly records: RecordServices;
  private stopping = false;
  /** Set when closing begins, if work is running then. */
  private drained: Promise<void> | undefined;
  private listenerStopped: Promise<void> | undefined;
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
        if (routed.kind === 'eviction') this.recordEviction(routed);
        router.each(routed, offer);
      },
      progress: (weight) => settings.log && heartbeat.progress(weight),
      gap: (epoch, reason) => this.connections.forEach(({ outbound }) => outbound.jump(epoch, reason)),
      error: (cause) => report('log', cause),
    });
    const replay = new LogReplay(tail, router.channelFor, (cause) => report('log', cause));
    const dispatcher = new InboundDispatcher(rail, settings, redactor);
    const users = (this.users = new UserAccounts(limits));
    const state = new MemoryBudget(limits.userStateBytes, limits.totalStateBytes);
    // An outage of the log is reported once, and not for each session that fails to save its record.
    const failures = new RetryState(0, 0);
    const reportRecord = (cause: unknown): unknown =>
      !this.stopping && failures.isNewFailure(cause) && report('log', cause);
    const records = (this.records = { tail, limits, report: reportRecord });
    const sessionServices = { settings, dispatcher, users, records, report, stored: () => tail.writeQueue.pending };
    const sessions = (this.sessions = new SessionRegistry(settings, sessionServices, this.broadcastRevocation));
    const refused = (reason: string, cause?: unknown): void => this.announce('refused', { reason, cause });

    this.services = {
      ...{ settings, sessions, tail, heartbeat, redactor, extensions, report, refused },
      delivery: { limits, tail, router, replay, scheduler: new FlushScheduler(), allows: filterOf(settings, report) },
      state,
      buffers: new BufferBudget(limits.userBufferBytes, limits.totalBufferBytes),
      controls: new ControlTotals(limits),
      throttle: new HandshakeThrottle(),
      isStopping: () => this.stopping,
      left: (connection, stateBytes) => {
        const { peer, identity, inbox } = connection.session;
        this.connections.delete(connection);
        users.leave(identity, inbox);
        state.add(identity, -stateBytes);
        this.announce('leave', { peerId: peer.id });
      },
    };
    this.publisher = new LogPublisher(rail, settings, tail);
    this.listener = createWebSocketListener(settings, this.accept, (cause) => report('listen', cause), refused);
  }

  readonly report = (event: string, cause: unknown): void => this.rail.reportError(this.settings.name, event, cause);

  /** Call this during the module's `connect`, so that the module owns the listeners and detaching removes them. */
  subscribe(): void {
    const { rail, settings } = this;
    this.subscribeToOutgoing();
    // A client's next message waits until this one has passed any async middleware, which is when this listener runs.
    listenToEvents(rail, settings.accept, (_, { origin, id, peer }) => {
      if (origin !== settings.name || !`${id}`.startsWith(peer?.id)) return;
      this.sessions.all.get(peer.id)?.inbox.passedMiddleware(Number(`${id}`.slice(peer.id.length + 1)));
    });
  }

  async start(): Promise<void> {
    await this.services.tail.open();
    if (!this.stopping) await this.publisher.sink.open();
    if (this.stopping) return;
    this.services.heartbeat.start(() => {
      this.sessions.expire();
      const overdue = Date.now() - this.settings.limits.workTime;
      for (const { inbox } of this.sessions.busy()) inbox.jobs.expire(overdue);
      for (const { session } of this.connections) session.memberships.keepAlive();
    });
    await this.listener.start();
  }

  /** Stops taking connections and work. If any work is running, the result resolves when it has been answered. */
  drain(): Promise<void> | undefined {
    if (this.stopping) return this.drained;
    this.stopping = true;

    this.listenerStopped = this.listener.stop();
    this.drained = drainWork(this.services, this.connections)?.then(() => (this.drained = undefined));
    return this.drained;
  }

  stop(): Promise<void> {
    const { sink } = this.publisher;
    sink.leave();
    return this.shutDown().finally(() => sink.release());
  }

  private subscribeToOutgoing(): UnsubscribeFunction[] {
    this.publisher.subscribed();
    return listenToEvents(this.rail, this.settings.outgoing, (data, meta) => this.relay(data, meta));
  }

  private async shutDown(): Promise<void> {
    const { tail, heartbeat } = this.services;
    const { sink } = this.publisher;
    const drained = this.drain();
    if (drained) {
      // Detaching has removed the module's listeners, but the running work may still publish events.
      const subscriptions = this.subscribeToOutgoing();
      await drained;
      for (const unsubscribe of subscriptions) unsubscribe();
    }

    heartbeat.stop();
    await sink.drain(LOG_WAIT);
    // Acknowledgements that were waiting for the log are sent first, so that clients do not resend those events.
    await nextTurn();
    sink.close();
    for (const transport of this.transports) transport.close(GOING_AWAY, CLOSING);
    if (this.transports.size) await new Promise<void>((resolve) => (this.onEmpty = resolve));
    this.sessions.all.clear();
    await Promise.all([this.listenerStopped, tail.log.close()]);
  }

  private relay(data: unknown, meta: Meta): Promise<void> | undefined {
    if (meta.kind === 'request') return;
    try {
      const stored = this.publisher.publish(data, meta);
      // Only `emitAsync` can wait for the log. Returning the promise to `emit` would cost a handler for each event.
      return meta.kind === 'emitAsync' ? stored : undefined;
    } catch (cause) {
      // If the event came from a client, that client is told of the failure. It would otherwise take the
      // acknowledgement for success.
      const [peerId = '', number] = meta.origin === this.settings.name ? `${meta.id}`.split('.') : [];
      this.sessions.all.get(peerId)?.inbox.jobs.refuse(Number(number), this.services.redactor.own(cause));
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

  /** Records an eviction in the session. A client could otherwise skip it by resuming from a later position. */
  private recordEviction({ only, entry }: RoutedEntry): void {
    const { tail } = this.services;
    const channel = `${JSON.parse(entry.data)}`;
    const position = { epoch: tail.epoch, offset: entry.offset };
    for (const peerId of only!) {
      this.sessions.all.get(peerId)?.memberships.evicted(channel, position);
      if (tail.isOwn(entry.id)) saveEviction(this.records, peerId, channel, position);
    }
  }

  private readonly broadcastRevocation = (peerId: string, reason: string): void => {
    try {
      if (this.settings.log && !this.publisher.sink.isClosed) void this.publisher.revoke(peerId, reason);
    } catch (cause) {
      this.report('log', cause);
    }
  };

  private readonly accept = (socket: WebSocket, request: IncomingMessage, pending: PendingConnection): void => {
    const transport = new ServerTransport(
      socket,
      request.socket,
      this.settings.limits,
      this.remove,
      this.services.refused,
    );
    this.transports.add(transport);
    awaitHello(this.services, transport, request, pending, (admission) => this.welcome(transport, request, admission));
  };

  private readonly remove = (transport: ServerTransport): void => {
    this.transports.delete(transport);
    if (!this.transports.size) this.onEmpty?.();
  };

  private welcome(transport: ServerTransport, request: IncomingMessage, admission: Admission): void {
    if (this.stopping) return transport.close(GOING_AWAY, CLOSING);
    const { token, user, since, hello, otherUser, memberships } = admission;
    const revocation = hello.session && !otherUser ? this.sessions.revocationOf(hello.session) : undefined;
    if (revocation !== undefined) return transport.close(REVOKED, revocation);

    const identity = this.sessions.identityOf(user);
    this.sessions.find(token)?.connection?.close(REPLACED, 'The session has a newer connection');
    if (transport.isClosed) return;
    const stateBytes = stateBytesOf(hello, request);
    const reason = this.limitReachedBy(identity, stateBytes);
    if (reason) {
      transport.close(TRY_LATER, reason);
      return this.services.refused(reason);
    }
    const session = this.sessions.take(token, identity);
    this.users.enter(identity);
    this.services.state.add(identity, stateBytes);
    session.peer.user = user;
    if (memberships) session.memberships.load(memberships);
    const connection = new SocketConnection(this.services, transport, request, session, admission, stateBytes);
    if (!connection.isClosed) this.connections.add(connection);
    this.announce('join', { peerId: session.peer.id });
    // `refresh` was called during the handshake, so `authenticate` may have read outdated rights.
    if (session.refreshed >= since) session.connection?.refresh();
  }

  /** Returns the reason to refuse one more connection of a user, if there is one. */
  private limitReachedBy(identity: string, stateBytes: number): string | undefined {
    const { userConnections } = this.settings.limits;
    if (this.users.connectionsOf(identity) >= userConnections) {
      return `This user is at the limit of ${userConnections} connections`;
    }
    if (this.services.state.roomFor(identity) >= stateBytes) return;
    return "There is no room for another connection of this user under 'userStateBytes' and 'totalStateBytes'";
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
