/**
 * Emits with a context that survives a plugin which wraps `rail.emit` and passes on only the name and the data. If the
 * context's `origin` were lost, an adapter would send the event back to where it came from, in an endless loop.
 */
import type { AsyncEventResult, EventContext, Rail } from '../index.js';
import { WITH_CONTEXT } from './symbols.js';

interface Carrier {
  /** The method is optional, because a script-tag add-on can be loaded beside an older core. */
  [WITH_CONTEXT]?<Result>(event: string, context: EventContext, call: () => Result): Result;
}

function carry<Result>(rail: Rail, event: string, context: EventContext, call: () => Result): Result {
  const carrier = rail as Carrier;
  return carrier[WITH_CONTEXT] ? carrier[WITH_CONTEXT](event, context, call) : call();
}

export const emitWith = (rail: Rail, event: string, data: unknown, context: EventContext): number =>
  carry(rail, event, context, () => rail.emit(event, data, context));

export const emitAsyncWith = <Result = unknown>(
  rail: Rail,
  event: string,
  data: unknown,
  context: EventContext,
): Promise<AsyncEventResult<Result>[]> => carry(rail, event, context, () => rail.emitAsync(event, data, context));

export const requestWith = (
  rail: Rail,
  event: string,
  data: unknown,
  options: { context: EventContext; module?: string; timeout?: number },
): Promise<unknown> => carry(rail, event, options.context, () => rail.request(event, data, options));
