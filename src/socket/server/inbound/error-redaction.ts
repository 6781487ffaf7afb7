/** What a client is told of an error. */
import { encodeFailure } from '../../error-encoding.js';
import { FRAME_SLACK } from '../../protocol.js';
import { holdsInternal, isInternal } from '../../../net/server/error-classifier.js';
import type { Settings } from '../settings.js';
import { immediate } from '../../../net/server/guard-results.js';
import { isRailError } from '../../../util/errors.js';

const HIDDEN = '{"code":"REMOTE_ERROR","message":"The server failed"}';

/** The bus's own account of a request, which the client needs whatever `expose` says. */
const OWN_CODES = ['NO_RESPONDER', 'TIMEOUT'];

export type Report = (event: string, cause: unknown) => void;

export class Exposure {
  constructor(
    private readonly settings: Pick<Settings, 'expose' | 'limits'>,
    private readonly report: Report,
  ) {}

  /** Encodes an error of the server's own making. */
  own(error: unknown, isSecret?: (field: unknown) => boolean): string {
    return encodeFailure(error, this.settings.limits.frameBytes - 2 * FRAME_SLACK, isSecret);
  }

  /** Encodes what the application threw. What is hidden is reported instead; with `isNews`, what is shown is too. */
  thrown(event: string, error: any, isNews = false): string {
    const { expose } = this.settings;
    let shown: string | undefined;
    try {
      const isOwn = isRailError(error) && OWN_CODES.includes(error.code);
      if (expose && (isOwn || immediate("Option 'expose'", expose(error)) === true)) shown = this.own(error);
      else if (!expose && !isInternal(error)) shown = this.own(error, holdsInternal);
    } catch (cause) {
      this.report(event, cause);
    }
    if (!shown || isNews) this.report(event, error);
    return shown ?? HIDDEN;
  }
}
