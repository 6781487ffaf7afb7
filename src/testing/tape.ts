import { matcher, RailError, type HeardBy } from '../index.js';
import type { KnownPattern } from '../internal/known-pattern.js';
import { checkKeys, checkNumber, MAX_DELAY } from '../util/option-checks.js';
import { describe, fits, listing } from './compare.js';
import { readTape, writeTape } from './format.js';
import type { Expected, TapeEntry } from './types.js';

type Data<Events, Pattern> = 0 extends 1 & Events ? any : HeardBy<Events, Pattern>;

interface Wait {
  /** Returns whether the entry is what it waited for. */
  offer(entry: TapeEntry): boolean;
  fail(code: string, what: string): void;
}

/** The events of a bus, in the order in which they were emitted. */
export class Tape<Events extends object = any> {
  private readonly waits = new Set<Wait>();
  private readonly served = new WeakSet<TapeEntry>();
  private overflowed = false;

  /** @internal */
  constructor(
    private recorded: TapeEntry[],
    private readonly limit = Infinity,
    /** Set while it records. */
    private detach?: () => void,
  ) {}

  get entries(): TapeEntry[] {
    return [...this.whole()];
  }

  /** The names of all events, or of those that match. */
  names(pattern?: string): string[] {
    return (pattern === undefined ? this.whole() : this.find(pattern)).map(({ event }) => event);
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
    for (const { event } of this.whole()) if (tests[found]?.(event)) found++;
    if (found === patterns.length) return;
    const after = found ? ` after '${patterns[found - 1]}'` : '';
    throw this.failure('EXPECTATION_FAILED', `Expected '${patterns[found]}'${after}`, patterns);
  }

  /**
   * Resolves with the data of the earliest match, past or future, that no other wait has had.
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
      const past = this.whole();

      const end = <Outcome>(settle: (outcome: Outcome) => void, outcome: Outcome): true => {
        clearTimeout(timer);
        this.waits.delete(wait);
        settle(outcome);
        return true;
      };
      const wait: Wait = {
        offer: (entry) => {
          try {
            if (this.served.has(entry) || !matches(entry.event) || !fits(entry, filter)) return false;
          } catch (cause) {
            return end(reject, cause);
          }
          this.served.add(entry);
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
    return writeTape(this.whole());
  }

  /** Forgets the entries so far. Recording goes on. */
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

  /** An answer from part of the events could be wrong, so a tape that overflowed gives none. */
  private whole(): TapeEntry[] {
    if (!this.overflowed) return this.recorded;
    throw new RailError('OVERFLOW', `The tape is full at ${this.limit} events. Raise 'limit', or narrow 'only'`);
  }

  private find(pattern: string, expected?: unknown): TapeEntry[] {
    const matches = matcher(pattern);
    return this.whole().filter((entry) => matches(entry.event) && fits(entry, expected));
  }

  private failure(code: string, text: string, patterns: string | string[]): RailError {
    const matches = matcher(patterns);
    const relevant = ({ event }: TapeEntry): boolean => event === 'rail.error' || matches(event);
    return new RailError(code, `${text}. ${listing(this.recorded, relevant)}`);
  }
}

/** Reads what `tape.save()` wrote, as text or bytes. Throws `INVALID_TAPE` with the number of a broken `line`. */
export const loadTape = <Events extends object = any>(source: string | Uint8Array | ArrayBuffer): Tape<Events> =>
  new Tape(readTape(source));
