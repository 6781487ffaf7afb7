/** Emits a before-event, and turns the listeners' results into a veto or a patch. */
import { RailError, type EventContext, type Rail } from '../../index.js';
import { emitAsyncWith } from '../../internal/emit-with-context.js';
import { HAS_AUDIENCE } from '../../internal/symbols.js';
import type { BeforeEvent, BeforeResult, Row } from '../../records/types.js';

/** Whether any listener or observer would notice `event`. A core from an older release cannot tell, so the answer is yes. */
export const hasAudience = (rail: Rail, event: string): boolean => rail[HAS_AUDIENCE]?.(event) ?? true;

/** The HTTP status that a listener gave its error. Express, Koa and Fastify read it from the error that reaches them. */
function statusOf(cause: any): object | undefined {
  const status: unknown = cause?.status ?? cause?.statusCode;
  return Number.isInteger(status) ? { status, statusCode: status } : undefined;
}

/** Resolves with the merged patches; for each field, the last listener wins. Rejects with `WRITE_VETOED`. */
export async function emitBeforeEvent(
  rail: Rail,
  event: string,
  data: BeforeEvent,
  context: EventContext,
): Promise<Row> {
  // `emitAsync` reports only the message of a failure. The writer needs the error itself, to tell a 403 from a 500.
  const causes: Promise<unknown>[] = [];
  const stopObserving = rail.observe(({ type, meta }) => {
    if (type !== 'call' || meta.event !== event) return;
    return (outcome, threw) => causes.push(threw ? Promise.resolve(outcome) : Promise.resolve(outcome).catch((e) => e));
  });
  const results = emitAsyncWith<BeforeResult>(rail, event, data, context);
  stopObserving();

  let merged: Row = {};
  for (const [index, { module, result, error }] of (await results).entries()) {
    if (error !== null) {
      const cause = await causes[index];
      const details = { module, cause, ...statusOf(cause) };
      throw new RailError('WRITE_VETOED', `'${module}' cancelled the write on '${event}': ${error}`, details);
    }
    const patch: unknown = result?.patch ?? {};
    if (typeof patch !== 'object' || Array.isArray(patch)) {
      throw new RailError('INVALID_PATCH', `The patch that '${module}' gave for '${event}' must be an object`);
    }
    merged = { ...merged, ...patch };
  }
  return merged;
}
