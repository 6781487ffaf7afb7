/** The extensions of a server, as one connection talks to them. */
import type { ServerExtension, ServerExtensionPort } from '../../../internal/socket-extension.js';
import { FRAME_SLACK, MALFORMED, TRY_LATER } from '../../protocol.js';
import type { Downlink } from '../outbound/outbound-stream.js';
import type { Exposure, Report } from '../inbound/error-redaction.js';
import type { Peer, ServerLimits } from '../types.js';

/** An object for each registration, so that one that was removed differs from the next of its name. */
export type Extensions = Map<string, { open(line: ServerExtensionPort<Peer>): ServerExtension }>;

export class Lines {
  private readonly open = new Map<string, { registration: unknown; handler: ServerExtension }>();
  private isClosed = false;

  constructor(
    private readonly shared: {
      extensions: Extensions;
      settings: { limits: ServerLimits };
      exposure: Exposure;
      report: Report;
    },
    private readonly downlink: Downlink,
    private readonly owner: { close(code: number, reason: string): void },
  ) {}

  receive(name: string, body: unknown): void {
    const registration = this.shared.extensions.get(name);
    if (!registration) return this.downlink.framer.send(JSON.stringify(['x', name, null]));
    this.guard(name, () => {
      if (this.open.get(name)?.registration !== registration) {
        const handler = registration.open(this.lineFor(name));
        if (this.isClosed) return handler.close();
        this.open.set(name, { registration, handler });
      }
      this.open.get(name)!.handler.receive(body);
    });
  }

  tell(news: 'drain' | 'renew' | 'close'): void {
    const lines = [...this.open];
    if (news === 'close') {
      this.isClosed = true;
      this.open.clear();
    }
    for (const [name, line] of lines) {
      if (this.shared.extensions.get(name) !== line.registration || (this.isClosed && news !== 'close')) continue;
      this.guard(name, () => line.handler[news]());
    }
  }

  private guard(name: string, action: () => void): void {
    try {
      action();
    } catch (cause) {
      this.owner.close(TRY_LATER, 'The server failed');
      this.shared.report(name, cause);
    }
  }

  private lineFor(name: string): ServerExtensionPort<Peer> {
    const { downlink, owner } = this;
    const head = `["x",${JSON.stringify(name)},`;
    const extra = Buffer.byteLength(head) + 1;
    return {
      peer: downlink.peer,
      bodyBytes: this.shared.settings.limits.frameBytes - FRAME_SLACK - extra,
      get isFull() {
        return downlink.isFull;
      },
      send: (body, bytes) => downlink.framer.send(`${head}${body}]`, bytes + extra),
      refuse: (reason) => owner.close(MALFORMED, reason),
      explain: (subject, error) => JSON.parse(this.shared.exposure.thrown(subject, error)),
    };
  }
}
