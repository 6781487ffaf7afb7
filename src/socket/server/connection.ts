/** One WebSocket, from its hello to its close. */
import type { IncomingMessage } from 'node:http';
import type { WebSocket } from 'ws';
import * as wire from '../protocol.js';
import { Downlink } from './downlink.js';
import { replyTo } from './entries.js';
import { parseFrame } from './frames.js';
import { admit, isOriginAllowed, type Admission } from './handshake.js';
import type { Hub } from './hub.js';
import type { Session } from './sessions.js';

/** Milliseconds that a client gets to answer a close. */
const CLOSE_TIME = 1000;

/** Frames a second that bring nothing new, past which a client is taken to be flooding. */
const IDLE_FRAMES = 1000;

export class Connection {
  session: Session | undefined;
  downlink: Downlink | undefined;
  /** The heartbeat during which the client was last heard. */
  heard: number;
  private closed = false;
  private timer: NodeJS.Timeout | undefined;
  /** Until the hello has come. */
  private request: IncomingMessage | undefined;
  /** The client's unacknowledged frames. */
  private readonly owed: { last: number; bytes: number }[] = [];
  private owedBytes = 0;
  private idleFrames = 0;
  private idleSince = 0;

  constructor(
    private readonly hub: Hub,
    private readonly socket: WebSocket,
    request: IncomingMessage,
  ) {
    const { limits, origins } = hub.settings;
    this.request = request;
    this.heard = hub.beat;
    this.timer = setTimeout(() => this.close(wire.TRY_LATER, 'The handshake took too long'), limits.authTime);
    hub.connections.add(this);
    socket.on('message', (data: Buffer, isBinary) => this.receive(data, isBinary));
    // `ws` has sent its own close by now.
    socket.on('error', () => this.close(wire.MALFORMED, 'The frame is malformed'));
    socket.on('close', (code) => {
      const { session } = this;
      this.leave();
      clearTimeout(this.timer);
      if (session && !session.connection && code === wire.NORMAL) hub.sessions.forget(session);
      hub.remove(this);
    });
    // After the upgrade, since a browser hides the status of a failed one and the client would try for ever.
    if (!isOriginAllowed(request, origins)) this.close(wire.FORBIDDEN_ORIGIN, "This origin is not in 'origins'");
  }

  write(frame: string): void {
    const { unackedBytes, frameBytes } = this.hub.settings.limits;
    // Whatever the client claims to have read, this is what it has not.
    if (this.socket.bufferedAmount > 2 * (unackedBytes + frameBytes)) {
      this.close(wire.TOO_SLOW, `${unackedBytes} bytes went unread`);
    } else this.socket.send(frame);
  }

  /** Sends the outcome of a request after the events published before it, and before those published later. */
  reply(message: string): void {
    const { hub, downlink, session } = this;
    if (!downlink || !session) return;
    if (!hub.journal.pending && downlink.hasReached(hub.journal.written)) return downlink.send(message);
    try {
      void hub.journal.add({ id: hub.nextId(), event: '', data: message, audience: replyTo(session.peer.id) });
    } catch {
      // The log's queue is full, and a reply out of order is better than none.
      downlink.send(message);
    }
  }

  acknowledge(number: number): void {
    while (this.owed[0] && this.owed[0].last <= number) this.owedBytes -= this.owed.shift()!.bytes;
    this.downlink?.send(`["ack",${number}]`);
  }

  close(code: number, reason: string): void {
    if (this.closed) return;
    this.closed = true;
    if (code !== wire.TOO_SLOW) this.downlink?.flush();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.socket.terminate(), CLOSE_TIME);
    // A close frame has room for 123 bytes.
    for (reason = reason.slice(0, 123); Buffer.byteLength(reason) > 123;) reason = reason.slice(0, -1);
    this.socket.close(code, reason);
    this.leave();
  }

  private leave(): void {
    const { hub, session } = this;
    this.closed = true;
    this.downlink?.close();
    this.session = this.downlink = this.request = undefined;
    if (!session) return;
    session.connection = undefined;
    session.inbox.clear();
    hub.sessions.release(session);
    hub.rail.emit('rail.socket.leave', { peerId: session.peer.id });
  }

  private receive(data: Buffer, isBinary: boolean): void {
    if (this.closed || this.hub.stopping) return;
    const { frameBytes, unackedBytes } = this.hub.settings.limits;
    if (data.length > frameBytes) return this.close(wire.TOO_LARGE, `A frame is over ${frameBytes} bytes`);
    if (isBinary) return this.close(wire.MALFORMED, 'A frame must be text');
    let messages: wire.ClientMessage[];
    try {
      messages = parseFrame(data.toString());
    } catch (error) {
      return this.close(wire.MALFORMED, (error as Error).message);
    }
    this.heard = this.hub.beat;

    const { session, downlink, request } = this;
    const [first] = messages;
    if (request && first![0] === 'hello' && messages.length === 1) return void this.greet(first![1], request);
    if (!session || !downlink) return this.close(wire.MALFORMED, 'Send one hello, then wait for the welcome');

    let last = 0;
    let isNews = false;
    for (const message of messages) {
      if (message[0] === 'hello') return this.close(wire.MALFORMED, 'Send only one hello');
      if (message[0] === 'pong') isNews = downlink.confirm(message[1]) || isNews;
      else if (session.inbox.add(message)) {
        isNews = true;
        last = message[1];
      }
    }
    if (last) this.owed.push({ last, bytes: data.length });
    // A client may pass the limit by one message, and a frame counts until all of it is acknowledged.
    if (last && (this.owedBytes += data.length) > unackedBytes + 2 * frameBytes) {
      return this.close(wire.OVER_LIMIT, `Over ${unackedBytes} bytes were sent ahead of acknowledgement`);
    }
    if (!isNews && this.isFlooding()) return this.close(wire.OVER_LIMIT, 'Too many frames that bring nothing new');
    session.inbox.pump();
  }

  private isFlooding(): boolean {
    const { frameBytes, unackedBytes } = this.hub.settings.limits;
    if (Math.abs(Date.now() - this.idleSince) > 1000) [this.idleSince, this.idleFrames] = [Date.now(), 0];
    // An honest client may resend a whole window.
    return ++this.idleFrames > IDLE_FRAMES + (2 * unackedBytes) / frameBytes;
  }

  private async greet(hello: wire.Hello, request: IncomingMessage): Promise<void> {
    this.request = undefined;
    if (hello.version !== wire.VERSION)
      return this.close(wire.UNSUPPORTED, `This server speaks version ${wire.VERSION}`);
    try {
      const admission = await admit(this.hub, hello, request);
      if (!admission) this.close(wire.UNAUTHORIZED, 'Authentication failed');
      else if (!this.closed) this.welcome(admission);
    } catch (cause) {
      if (!this.closed) this.hub.report('connect', cause);
      this.close(wire.TRY_LATER, 'The server failed');
    }
  }

  private welcome({ user, token, position, gap }: Admission): void {
    const { hub } = this;
    const { limits, heartbeat } = hub.settings;
    hub.sessions.find(token)?.connection?.close(wire.REPLACED, 'The session has a newer connection');
    if (this.closed) return;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.heard = hub.beat;
    const session = (this.session = hub.sessions.take(token));
    session.connection = this;
    session.peer.user = user;

    const { epoch, offset } = position ?? hub.head;
    const downlink = (this.downlink = new Downlink(hub, session.peer, this, { epoch, offset }));
    const { frameBytes, unackedBytes, depth } = limits;
    const silence = heartbeat.interval + heartbeat.timeout;
    const terms = { session: token, epoch, offset, resumed: !!position, frameBytes, unackedBytes, depth, silence };
    downlink.send(JSON.stringify(['welcome', terms satisfies wire.Welcome]));
    if (gap) downlink.skip(gap);
    for (const refusal of session.inbox.refusals) downlink.send(refusal);
    if (session.inbox.acknowledged) this.acknowledge(session.inbox.acknowledged);
    if (position) void downlink.catchUp();
    hub.rail.emit('rail.socket.join', { peerId: session.peer.id });
  }
}
