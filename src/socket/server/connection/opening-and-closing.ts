/** Reads what a hello asks for, and writes the first and last messages of a connection. It does no I/O. */
import type { IncomingMessage } from 'node:http';
import type { LogPosition } from '../../../internal/socket-log.js';
import * as wire from '../../protocol.js';
import type { Admission, HandshakeServices } from '../auth/admission.js';
import { limitPatternCost } from '../channels/pattern-tree.js';
import type { InboundBacklog } from '../inbound/backlog.js';

const EVERYTHING = ['**'];

/** The approximate memory of an idle connection, and of one segment of a pattern in the router. */
const CONNECTION_BYTES = 8 * 1024;
const SEGMENT_BYTES = 300;

const NOT_STARTED = '{"code":"NOT_SENT","message":"The connection closed before the server started this request"}';

export const revisionOf = ({ revision = 1 }: wire.Hello): number => Math.min(revision, wire.REVISION);

export const patternsOf = ({ receive }: wire.Hello): string[] =>
  receive && `${receive}`.length <= wire.RECEIVE_LENGTH ? limitPatternCost(receive) : EVERYTHING;

/** The approximate memory that a connection holds for as long as it is open. */
export function stateBytesOf(hello: wire.Hello, { rawHeaders = [] }: IncomingMessage): number {
  const segments = `${patternsOf(hello)}`.split(/[.:,]/).length;
  return rawHeaders.reduce((sum, text) => sum + text.length, CONNECTION_BYTES + segments * SEGMENT_BYTES);
}

/** `awaiting` lists the requests from an earlier connection that will be answered on this one. */
export function welcomeFor(
  { settings, tail }: HandshakeServices,
  { hello, token, position, gap, otherUser }: Admission,
  start: LogPosition,
  awaiting: number[],
): wire.Welcome {
  const { frameBytes, unackedBytes, depth } = settings.limits;
  const { interval, timeout } = settings.heartbeat;
  const revision = revisionOf(hello);
  const supportsChannels = revision >= wire.CHANNELS_REVISION;
  // A client that rejoins channels is told of a gap only after their guards have run. Until then it gets no position,
  // so that it still has a gap if the connection drops in between.
  const { epoch, offset } = gap && supportsChannels && hello.rejoin === true ? { epoch: '', offset: '' } : start;
  return {
    ...{ session: token, epoch, offset, resumed: !!position },
    ...{ frameBytes, unackedBytes, depth, silence: interval + timeout },
    ...(supportsChannels && { revision, server: tail.id, pulse: Math.max(10, timeout / 4), otherUser }),
    ...(awaiting.length > 0 && { awaiting }),
  };
}

/**
 * Tells a client which of its messages were never started. A client of the latest revision then sends those requests
 * again.
 */
export const unstartedNotices = (backlog: InboundBacklog, revision: number): string[] =>
  revision >= wire.DRAINING_REVISION
    ? [`["closing",${backlog.taken}]`]
    : backlog.requests().map((number) => `["fail",${number},${NOT_STARTED}]`);
