/**
 * Records since when a session has been in each of its channels. A client that resumes names its own channels and
 * position, so without this record a new member could claim the events from before its guard admitted it.
 */
import type { LogPosition } from '../../../internal/socket-log.js';
import type { LogTail } from '../log/tail.js';
import type { ResolvedLimits } from '../types.js';

// A field is named after a channel, and holds the position of the join. With this prefix, it holds the position of an
// eviction. Shared logs store the fields, so their format never changes.
const EVICTED = '*';

const HOUR = 3_600_000;

const textOf = ({ epoch, offset }: LogPosition): string => `${offset} ${epoch}`;

function positionOf(text: string | undefined): LogPosition | undefined {
  const space = text?.indexOf(' ') ?? -1;
  return space < 0 ? undefined : { offset: text!.slice(0, space), epoch: text!.slice(space + 1) };
}

export interface RecordServices {
  tail: LogTail;
  limits: ResolvedLimits;
  report(cause: unknown): void;
}

/** Milliseconds for which a shared log keeps a record after its last change. */
const lifetimeOf = ({ sessionAge }: ResolvedLimits): number => Math.max(HOUR, 2 * sessionAge);

/** Records an eviction in the shared log, for a peer that this server may never have seen. */
export function saveEviction(services: RecordServices, peerId: string, channel: string, at: LogPosition): void {
  const changes = new Map([[EVICTED + channel, textOf(at)]]);
  services.tail.log.saveSession?.(peerId, changes, lifetimeOf(services.limits)).catch(services.report);
}

export class MembershipRecord {
  private fields = new Map<string, string>();
  /** The fields as the shared log has them. */
  private saved: Map<string, string> | undefined;
  private savedAt = 0;
  private hasChanges = false;
  private isSaving = false;

  constructor(
    private readonly services: RecordServices,
    private readonly peerId: string,
  ) {}

  /** The approximate memory that the record takes. */
  get bytes(): number {
    let bytes = 0;
    for (const field of this.fields.keys()) bytes += 2 * field.length + 200;
    return bytes;
  }

  /**
   * Replaces this record with the shared log's, which another server may have changed. Unsaved changes are kept
   * instead.
   */
  load(fields: Map<string, string>): void {
    if (this.hasChanges || this.isSaving) return;
    this.saved = fields;
    this.fields = new Map(fields);
  }

  joined(channel: string, position: LogPosition): void {
    if (this.fields.get(channel) === textOf(position)) return;
    this.fields.set(channel, textOf(position));
    this.fields.delete(EVICTED + channel);
    this.changed();
  }

  left(channel: string): void {
    this.fields.delete(EVICTED + channel);
    if (this.fields.delete(channel)) this.changed();
  }

  evicted(channel: string, position: LogPosition): void {
    if (this.fields.has(channel)) this.fields.set(EVICTED + channel, textOf(position));
  }

  /** Forgets the channels for which `isKept` is false. */
  retain(isKept: (channel: string) => boolean): void {
    for (const field of this.fields.keys()) if (field[0] !== EVICTED && !isKept(field)) this.left(field);
  }

  get size(): number {
    return this.fields.size;
  }

  /** Where the membership began, or `undefined` if the session was not a member at `position`. */
  memberSince(channel: string, position: LogPosition): LogPosition | undefined {
    const since = positionOf(this.fields.get(channel));
    const eviction = positionOf(this.fields.get(EVICTED + channel));
    const isAfter = (a: LogPosition, b: LogPosition): boolean =>
      a.epoch === b.epoch ? this.services.tail.log.compare(a.offset, b.offset) > 0 : a.epoch === position.epoch;
    // A replay that starts before the eviction finds it in the log. A replay that starts after it would miss it, so the
    // membership counts as ended.
    return since && eviction && isAfter(eviction, since) && !isAfter(eviction, position) ? undefined : since;
  }

  /** Call this regularly while the client is connected. It repeats a failed save, and keeps the record alive. */
  keepAlive(): void {
    const isOld = this.fields.size && Date.now() - this.savedAt > lifetimeOf(this.services.limits) / 2;
    if (this.hasChanges || isOld) this.changed();
  }

  private changed(): void {
    if (!this.services.tail.log.saveSession) return;
    this.hasChanges = true;
    if (this.isSaving) return;
    this.isSaving = true;
    queueMicrotask(() => void this.save());
  }

  private async save(): Promise<void> {
    const { tail, limits, report } = this.services;
    try {
      while (this.hasChanges) {
        this.hasChanges = false;
        const fields = new Map(this.fields);
        const changes = new Map<string, string | undefined>(fields);
        for (const field of this.saved?.keys() ?? []) if (!fields.has(field)) changes.set(field, undefined);
        await tail.log.saveSession!(this.peerId, changes, lifetimeOf(limits));
        this.saved = fields;
        this.savedAt = Date.now();
      }
    } catch (cause) {
      this.hasChanges = true;
      report(cause);
    }
    this.isSaving = false;
  }
}
