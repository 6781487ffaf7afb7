/** A running server: what its connections share, from attach to detach. */
import { randomBytes } from 'node:crypto';
import type { Meta, Rail } from '../../index.js';
import { eventIds } from '../../shared/ids.js';
import { Journal } from '../../shared/journal.js';
import { nextTurn } from '../../shared/time.js';
import { GOING_AWAY, TOO_SLOW } from '../protocol.js';
import { Connection } from './connection.js';
import type { Downlink } from './downlink.js';
import { allBut, encodeOutgoing, Parcel } from './entries.js';
import { createListener, type Listener } from './listener.js';
import type { LogEntry, LogPosition, SocketLog, StoredEntry } from './log.js';
import { memoryLog, weightOf } from './memory-log.js';
import { senderOf, Sessions } from './sessions.js';
import type { Settings } from './settings.js';

/** How long a detach waits for the log to take what is pending, in milliseconds. */
const LINGER = 2000;

export class Hub {
  readonly log: SocketLog;
  readonly journal: Journal<LogEntry, LogPosition>;
  readonly listener: Listener;
  readonly sessions = new Sessions(this);
  readonly connections = new Set<Connection>();
  /** How far the log's tail has come. It is set before any client connects. */
  head!: LogPosition;
  /** Counts heartbeats. */
  beat = 0;
  /** Once true, nothing more that clients send is taken. */
  stopping = false;
  private readonly idPrefix = randomBytes(9).toString('base64');
  private ids = 0;
  private readonly idOf: (meta: Meta) => string;
  private unflushed: Downlink[] = [];
  private heartbeat: NodeJS.Timeout | undefined;
  private readonly checks = new Set<NodeJS.Timeout>();
  private onEmpty: (() => void) | undefined;

  constructor(
    readonly rail: Rail,
    readonly settings: Settings,
  ) {
    this.log = settings.log ?? memoryLog(settings.limits);
    this.journal = new Journal(
      { name: 'the log', append: (entries) => this.log.append(entries), weightOf },
      settings.limits.pendingBytes,
      (cause) => this.report('log', cause),
    );
    this.idOf = eventIds(rail, randomBytes(9).toString('base64'));
    this.listener = createListener(
      settings,
      (socket, request) => new Connection(this, socket, request),
      (cause) => this.report('listen', cause),
    );
  }

  report(event: string, cause: unknown): void {
    this.rail.reportError(this.settings.name, event, cause);
  }

  nextId(): string {
    return `${this.idPrefix}:${++this.ids}`;
  }

  /** Resolves when the log has the event. */
  publish(event: string, data: unknown, meta?: Meta, audience?: string): Promise<void> {
    const id = meta ? this.idOf(meta) : this.nextId();
    const origin = meta?.origin;
    // By its id, not `meta.peer`, which is gone if the event came here through another server.
    const sender = origin !== undefined && this.settings.accepts(event) && senderOf(id);
    const json = encodeOutgoing(event, data, id, this.settings.limits);
    return this.journal.add({ id, event, data: json, origin, audience: sender ? allBut(sender) : audience });
  }

  /** Flushes after this tick's microtasks, so that its events, replies and acknowledgements share a frame. */
  flushLater(downlink: Downlink): void {
    if (this.unflushed.push(downlink) > 1) return;
    queueMicrotask(() => process.nextTick(() => this.unflushed.splice(0).forEach((each) => each.flush(true))));
  }

  /** A timer that first lets waiting input in: after a long pause of this process, the answer may be there. */
  deadline(delay: number, action: (timer: NodeJS.Timeout) => void): NodeJS.Timeout {
    const timer = setTimeout(() => setImmediate(action, timer), delay);
    return timer;
  }

  remove(connection: Connection): void {
    this.connections.delete(connection);
    if (!this.connections.size) this.onEmpty?.();
  }

  async start(): Promise<void> {
    // A log may call its follower before it has said where that starts.
    let early: (() => void)[] | undefined = [];
    const inTurn = (action: () => void): void => void (early ? early.push(action) : action());
    this.head = await this.log.open({
      entries: (entries) => inTurn(() => this.follow(entries)),
      gap: (position, reason) => inTurn(() => this.jump(position, reason)),
      error: (cause) => this.report('log', cause),
    });
    early.forEach((action) => action());
    early = undefined;
    this.journal.start();
    if (this.stopping) return;
    this.heartbeat = setInterval(() => this.pulse(), this.settings.heartbeat.interval);
    await this.listener.start();
  }

  async stop(): Promise<void> {
    this.stopping = true;
    clearInterval(this.heartbeat);
    this.checks.forEach(clearTimeout);
    for (const { inbox } of this.sessions.all.values()) inbox.clear();
    const unbound = this.listener.stop();

    await this.journal.drain(LINGER);
    // Acknowledgements that were waiting for the log go out first, so that clients do not send those events again.
    await nextTurn();
    this.journal.close();
    for (const connection of this.connections) connection.close(GOING_AWAY, 'The server is closing');
    if (this.connections.size) await new Promise<void>((resolve) => (this.onEmpty = resolve));
    this.sessions.all.clear();
    await Promise.all([unbound, this.log.close()]);
  }

  private follow(entries: readonly StoredEntry[]): void {
    const last = entries[entries.length - 1];
    if (!last) return;
    this.head = { epoch: this.head.epoch, offset: last.offset };
    const parcels = entries.map((entry) => new Parcel(entry));
    for (const { downlink } of this.connections) downlink?.follow(parcels);
  }

  private jump(position: LogPosition, reason: string): void {
    const { epoch } = this.head;
    this.head = position;
    if (this.journal.written?.epoch !== position.epoch) this.journal.written = undefined;
    for (const { downlink } of this.connections) {
      // One in another epoch came from a server that saw the change first, and may have missed nothing.
      if (downlink?.epoch === epoch) downlink.skip(reason);
      else void downlink?.catchUp();
    }
  }

  private pulse(): void {
    const { heartbeat, limits } = this.settings;
    const beat = ++this.beat;
    this.sessions.expire();
    for (const { downlink, session } of this.connections) {
      downlink?.ping();
      session?.inbox.expire(Date.now() - limits.workTime);
    }
    const check = this.deadline(heartbeat.timeout, (timer) => {
      this.checks.delete(timer);
      for (const connection of this.connections) {
        if (connection.session && connection.heard < beat) connection.close(TOO_SLOW, 'No answer to a ping');
      }
    });
    this.checks.add(check);
  }
}
