/** Connects one connection to the server's extensions. */
import type { ServerExtension, ServerExtensionPort } from '../../../internal/socket-extension.js';
import { FRAME_SLACK, MALFORMED, TRY_LATER } from '../../protocol.js';
import type { OutboundStream } from '../outbound/outbound-stream.js';
import type { ErrorRedactor, ReportError } from '../inbound/error-redaction.js';
import type { Peer, ResolvedLimits } from '../types.js';

/** Each registration is its own object, so that a removed extension differs from a later one with the same name. */
export type Extensions = Map<string, { open(port: ServerExtensionPort<Peer>): ServerExtension }>;

export class ExtensionPorts {
  private readonly open = new Map<string, { registration: unknown; handler: ServerExtension }>();
  private isClosed = false;

  constructor(
    private readonly shared: {
      extensions: Extensions;
      settings: { limits: ResolvedLimits };
      redactor: ErrorRedactor;
      report: ReportError;
    },
    private readonly outbound: OutboundStream,
    private readonly owner: { session: { identity: string }; close(code: number, reason: string): void },
  ) {}

  receive(name: string, body: unknown): void {
    const registration = this.shared.extensions.get(name);
    if (!registration) return this.outbound.batcher.send(JSON.stringify(['x', name, null]));
    this.guard(name, () => {
      if (this.open.get(name)?.registration !== registration) {
        const handler = registration.open(this.portFor(name));
        if (this.isClosed) return handler.close();
        this.open.set(name, { registration, handler });
      }
      this.open.get(name)!.handler.receive(body);
    });
  }

  notify(method: 'drain' | 'renew' | 'close'): void {
    const ports = [...this.open];
    if (method === 'close') {
      this.isClosed = true;
      this.open.clear();
    }
    for (const [name, port] of ports) {
      if (this.shared.extensions.get(name) !== port.registration || (this.isClosed && method !== 'close')) continue;
      this.guard(name, () => port.handler[method]());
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

  private portFor(name: string): ServerExtensionPort<Peer> {
    const { outbound, owner } = this;
    const head = `["x",${JSON.stringify(name)},`;
    const extra = Buffer.byteLength(head) + 1;
    return {
      peer: outbound.peer,
      userKey: owner.session.identity,
      bodyBytes: this.shared.settings.limits.frameBytes - FRAME_SLACK - extra,
      get isFull() {
        return outbound.isFull;
      },
      send: (body, bytes) => outbound.batcher.send(`${head}${body}]`, bytes + extra),
      refuse: (reason) => owner.close(MALFORMED, reason),
      explain: (subject, error) => JSON.parse(this.shared.redactor.thrown(subject, error)),
    };
  }
}
