import { matcher, RailError, type HeardBy } from '../index.js';
import type { KnownPattern } from '../internal/known-pattern.js';
import { checkKeys, checkNumber, MAX_DELAY } from '../util/option-checks.js';
import { describe, matchesExpected, listEntries } from './compare.js';
import { readTape, writeTape } from './format.js';
import type { Expected, TapeEntry } from './types.js';

type Data<Events, Pattern> = 0 extends 1 & Events ? any : HeardBy<Events, Pattern>;

interface Wait {
  /** Returns whether the entry ended the wait. */
  offer(entry: TapeEntry): boolean;
  fail(code: string, what: string): void;
}

/**
 * The recorded events of a bus, in the order in which they were emitted. `record` and `loadTape` create tapes.
 *
 * @example
 * ```ts
 * import type { Tape } from 'rail-bus/testing';
 *
 * declare const tape: Tape;
 *
 * await tape.waitFor('order.shipped');
 * tape.expectOrder('order.placed', 'order.shipped');
 * ```
 */
export class Tape<Events extends object = any> {
  private readonly waits = new Set<Wait>();
  private readonly returned = new WeakSet<TapeEntry>();
  private overflowed = false;

  /** @internal */
  constructor(
    private recorded: TapeEntry[],
    private readonly limit = Infinity,
    /** Ends the recording. It is set only while the tape is recording. */
    private detach?: () => void,
  ) {}

  get entries(): TapeEntry[] {
    return [...this.completeEntries()];
  }

  /** The names of all events, or of those that match. */
  names(pattern?: string): string[] {
    return (pattern === undefined ? this.completeEntries() : this.find(pattern)).map(({ event }) => event);
  }

  /** The data of every match. */
  all<P extends string>(pattern: KnownPattern<Events, P>, expected?: Expected<Data<Events, P>>): Data<Events, P>[] {
    return this.find(pattern, expected).map(({ data }) => data);
  }

  /** Returns the data of the first match, or throws `EXPECTATION_FAILED`. */
  expect<P extends string>(pattern: KnownPattern<Events, P>, expected?: Expected<Data<Events, P>>): Data<Events, P> {
    const [entry] = this.find(pattern, expected);
    if (entry) return entry.data;
    throw this.failure('EXPECTATION_FAILED', `Expected ${describe(pattern, expected)}`, pattern);
  }

  /** Throws `EXPECTATION_FAILED` if there is a match. */
  expectNone<P extends string>(pattern: KnownPattern<Events, P>, expected?: Expected<Data<Events, P>>): void {
    if (!this.find(pattern, expected).length) return;
    throw this.failure('EXPECTATION_FAILED', `Expected no ${describe(pattern, expected)}`, pattern);
  }

  /** Throws `EXPECTATION_FAILED` unless the patterns were matched in this order. Other events may lie between. */
  expectOrder(...patterns: string[]): void {
    const tests = patterns.map((pattern) => matcher(pattern));
    let found = 0;
    for (const { event } of this.completeEntries()) if (tests[found]?.(event)) found++;
    if (found === patterns.length) return;
    const after = found ? ` after '${patterns[found - 1]}'` : '';
    throw this.failure('EXPECTATION_FAILED', `Expected '${patterns[found]}'${after}`, patterns);
  }

  /**
   * Resolves with the data of the earliest matching event, past or future, that no earlier `waitFor` has returned.
   * Rejects with `TIMEOUT` after `timeout` milliseconds, by default 1000.
   */
  waitFor<P extends string>(
    pattern: KnownPattern<Events, P>,
    options: number | { timeout?: number; filter?: Expected<Data<Events, P>> } = {},
  ): Promise<Data<Events, P>> {
    return new Promise((resolve, reject) => {
      const given = typeof options === 'number' ? { timeout: options } : options;
      checkKeys(given, ['timeout', 'filter']);
      const { timeout = 1000, filter } = given;
      if (timeout !== Infinity) checkNumber(timeout, 'timeout', 0, MAX_DELAY);
      const matches = matcher(pattern);
      const past = this.completeEntries();

      const end = <Outcome>(settle: (outcome: Outcome) => void, outcome: Outcome): true => {
        clearTimeout(timer);
        this.waits.delete(wait);
        settle(outcome);
        return true;
      };
      const wait: Wait = {
        offer: (entry) => {
          try {
            if (this.returned.has(entry) || !matches(entry.event) || !matchesExpected(entry, filter)) return false;
          } catch (cause) {
            return end(reject, cause);
          }
          this.returned.add(entry);
          return end(resolve, entry.data);
        },
        fail: (code, what) =>
          end(reject, this.failure(code, `${what} waiting for ${describe(pattern, filter)}`, pattern)),
      };
      const timer = timeout < Infinity ? setTimeout(wait.fail, timeout, 'TIMEOUT', `Spent ${timeout} ms`) : undefined;
      this.waits.add(wait);
      if (!past.some(wait.offer) && !this.detach) this.stop();
    });
  }

  /** The tape as NDJSON, for `loadTape`. */
  save(): string {
    return writeTape(this.completeEntries());
  }

  /** Removes the entries so far. Recording continues. */
  clear(): void {
    this.recorded = [];
    this.overflowed = false;
  }

  /** Ends the recording, and rejects open waits with `CLOSED`. Closing the bus does the same. */
  stop(): void {
    const { detach } = this;
    this.detach = undefined;
    detach?.();
    for (const wait of this.waits) wait.fail('CLOSED', 'The recording ended while');
  }

  /** @internal */
  append(entry: TapeEntry): void {
    if (this.recorded.length < this.limit) {
      this.recorded.push(entry);
      for (const wait of this.waits) wait.offer(entry);
    } else {
      this.overflowed = true;
      for (const wait of this.waits) wait.fail('OVERFLOW', `The tape filled up at ${this.limit} events while`);
    }
  }

  /** Throws if the tape has overflowed, because an assertion on only some of the events could be wrong. */
  private completeEntries(): TapeEntry[] {
    if (!this.overflowed) return this.recorded;
    throw new RailError('OVERFLOW', `The tape is full at ${this.limit} events. Raise 'limit', or narrow 'only'`);
  }

  private find(pattern: string, expected?: unknown): TapeEntry[] {
    const matches = matcher(pattern);
    return this.completeEntries().filter((entry) => matches(entry.event) && matchesExpected(entry, expected));
  }

  private failure(code: string, text: string, patterns: string | string[]): RailError {
    const matches = matcher(patterns);
    const relevant = ({ event }: TapeEntry): boolean => event === 'rail.error' || matches(event);
    return new RailError(code, `${text}. ${listEntries(this.recorded, relevant)}`);
  }
}

/**
 * Reads what `tape.save()` wrote, from text or bytes. Throws `INVALID_TAPE` with the number of any malformed `line`.
 *
 * @example
 * ```ts
 * import { loadTape } from 'rail-bus/testing';
 *
 * declare const saved: string;
 *
 * console.log(loadTape(saved).names());
 * ```
 */
export const loadTape = <Events extends object = any>(source: string | Uint8Array | ArrayBuffer): Tape<Events> =>
  new Tape(readTape(source));
