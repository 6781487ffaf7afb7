/** Decides what a client is told about an error. */
import { encodeFailure } from '../../error-encoding.js';
import { FRAME_SLACK } from '../../protocol.js';
import { holdsInternal, isInternal } from '../../../net/server/error-classifier.js';
import type { SocketServerSettings } from '../settings.js';
import { synchronousResult } from '../../../net/server/guard-results.js';
import { isRailError } from '../../../util/errors.js';

const HIDDEN = '{"code":"REMOTE_ERROR","message":"The server failed"}';

/** The bus's own errors for a request. The client needs them whatever `expose` says. */
const OWN_CODES = ['NO_RESPONDER', 'TIMEOUT'];

export type ReportError = (event: string, cause: unknown) => void;

export class ErrorRedactor {
  constructor(
    private readonly settings: Pick<SocketServerSettings, 'expose' | 'limits'>,
    private readonly report: ReportError,
  ) {}

  /** Encodes an error that the server itself created. */
  own(error: unknown, isSecret?: (field: unknown) => boolean): string {
    return encodeFailure(error, this.settings.limits.frameBytes - 2 * FRAME_SLACK, isSecret);
  }

  /**
   * Encodes an error that the application threw. A hidden error is reported, and with `alwaysReport` a visible one is
   * too.
   */
  thrown(event: string, error: any, alwaysReport = false): string {
    const { expose } = this.settings;
    let shown: string | undefined;
    try {
      const isOwn = isRailError(error) && OWN_CODES.includes(error.code);
      if (expose && (isOwn || synchronousResult("Option 'expose'", expose(error)) === true)) shown = this.own(error);
      else if (!expose && !isInternal(error)) shown = this.own(error, holdsInternal);
    } catch (cause) {
      this.report(event, cause);
    }
    if (!shown || alwaysReport) this.report(event, error);
    return shown ?? HIDDEN;
  }
}
