/** The lifecycle of modules. */
import { isObject } from '../copy/values.js';
import type { DrainingModule } from '../internal/core-hooks.js';
import { BEFORE_CLOSE } from '../internal/symbols.js';
import { createController } from './abort-controller.js';
import type { BusState } from './state.js';
import { checkOption, isString, isThenable } from './validation.js';
import { RailError, textOf } from './errors.js';
import { runCleanup, debug, report } from './dispatch/error-reporting.js';
import { endScope, scopesOf } from './routing/subscriptions.js';
import type { RailModule } from './types.js';

/** `ready()` remembers this many failed connects. */
const MAX_FAILURES = 100;

export interface ModuleAttachment {
  module: RailModule;
  /** The sequence number of the `connect` call, or `undefined` while required modules are not ready. */
  order: number | undefined;
  /** Made on first use, since most modules never ask for their signal. */
  controller: AbortController | undefined;
  /** Callbacks that wait for `connect` to finish. It is set only while `connect` is running. */
  waiters: (() => void)[] | undefined;
  /** Whether a `close()` is going to detach it. */
  closing: boolean;
}

const isReady = (attachment: ModuleAttachment | undefined): boolean =>
  attachment?.order !== undefined && !attachment.waiters;

function endConnecting(attachment: ModuleAttachment): void {
  attachment.waiters?.forEach((wake) => wake());
  attachment.waiters = undefined;
}

function remove(bus: BusState, name: string, attachment: ModuleAttachment): void {
  // A WeakMap's table does not shrink when its keys are collected, only when they are deleted.
  if (attachment.controller) bus.signalOwners?.delete(attachment.controller.signal);
  bus.attachments.delete(name);
  bus.blocked?.delete(attachment);
  endScope(bus, name, attachment.closing);
  attachment.controller?.abort();
  endConnecting(attachment);
}

function announce(bus: BusState, change: 'attached' | 'detached', moduleName: string): void {
  if (bus.rail.debug) debug(bus, `${change} '${moduleName}'`);
  bus.rail.emit(change === 'attached' ? 'rail.module.attached' : 'rail.module.detached', { moduleName });
}

/** The second argument of `connect`. It is a class because an object literal with a getter is slow to create. */
class ConnectScope {
  constructor(private readonly createSignal: () => AbortSignal) {}

  get signal(): AbortSignal {
    return this.createSignal();
  }
}

function signalOf(bus: BusState, name: string, attachment: ModuleAttachment): AbortSignal {
  const controller = (attachment.controller ??= createController());
  (bus.signalOwners ??= new WeakMap()).set(controller.signal, name);
  if (bus.attachments.get(name) !== attachment) controller.abort();
  return controller.signal;
}

/** Connects a module if all that it requires is ready. `direct` means that `attach` is the caller. */
function connect(bus: BusState, attachment: ModuleAttachment, direct?: boolean): void {
  const { module } = attachment;
  const { name, requires } = module;
  const { attachments, connecting } = bus;
  if (requires?.some((required) => !isReady(attachments.get(required)))) {
    return void (bus.blocked ??= new Set()).add(attachment);
  }

  const settle = (failure?: RailError): void => {
    if (attachments.get(name) !== attachment) {
      // The module was detached while it was connecting, so remove what it has registered since then.
      if (!attachments.has(name)) endScope(bus, name);
    } else if (failure) {
      remove(bus, name, attachment);
      if (direct) throw failure;
      const failures = (bus.failures ??= new Map());
      if (failures.set(name, failure).size > MAX_FAILURES) failures.delete(failures.keys().next().value!);
      report(bus, name, 'connect', failure);
    } else {
      endConnecting(attachment);
      const { blocked } = bus;
      if (blocked) for (const other of [...blocked]) if (blocked.has(other)) connect(bus, other);
    }
  };
  const fail = (cause: unknown): void =>
    settle(new RailError('CONNECT_FAILED', `Failed to connect module '${name}': ${textOf(cause)}`, { cause }));

  let outcome: unknown;
  bus.blocked?.delete(attachment);
  attachment.order = bus.sequence++;
  attachment.waiters = [];
  bus.connecting = [name, bus.depth];
  try {
    outcome = module.connect?.(bus.rail, new ConnectScope(() => signalOf(bus, name, attachment)));
  } catch (cause) {
    bus.connecting = connecting;
    return fail(cause);
  }
  bus.connecting = connecting;
  direct = false;
  announce(bus, 'attached', name);
  if (isThenable(outcome)) outcome.then(() => settle(), fail);
  else settle();
}

export function attach(bus: BusState, module: RailModule): void {
  if (!isObject(module)) throw new RailError('INVALID_MODULE', 'Module must be an object');
  const { name, requires } = module;
  if (!name || !isString(name)) throw new RailError('INVALID_MODULE', 'Module must have a name property');
  checkOption('requires', requires);
  // `close()` has yet to reach the old module of this name. Detach it now to make room for the new one.
  if (bus.attachments.get(name)?.closing) bus.rail.detach(name);
  if (bus.attachments.has(name)) throw new RailError('DUPLICATE_MODULE', `Module '${name}' is already attached`);

  const attachment: ModuleAttachment = {
    module,
    order: undefined,
    controller: undefined,
    waiters: undefined,
    closing: false,
  };
  bus.attachments.set(name, attachment);
  bus.failures?.delete(name);
  connect(bus, attachment, true);
}

export function detach(bus: BusState, name: string): boolean {
  const attachment = bus.attachments.get(name);
  bus.failures?.delete(name);
  if (!attachment) return false;

  remove(bus, name, attachment);
  if (attachment.order !== undefined) {
    const disconnecting = runCleanup(bus, name, 'disconnect', () => attachment.module.disconnect?.(bus.rail));
    if (disconnecting) {
      const all: PromiseLike<unknown> = Promise.all([disconnecting, bus.disconnecting]).then(() => {
        if (bus.disconnecting === all) bus.disconnecting = undefined;
      });
      bus.disconnecting = all;
    }
    announce(bus, 'detached', name);
  }
  return true;
}

async function awaitModule(bus: BusState, name: string, dependents: string[]): Promise<void> {
  const attachment = bus.attachments.get(name);
  const path = [...dependents, name];
  if (dependents.includes(name))
    throw new RailError('CIRCULAR_MODULES', `Modules require each other: ${path.join(' -> ')}`);
  while (bus.blocked?.has(attachment!)) {
    for (const required of attachment!.module.requires!) await awaitModule(bus, required, path);
  }
  if (attachment?.waiters) await new Promise<void>((wake) => attachment.waiters!.push(wake));
  if (!bus.attachments.has(name)) {
    throw bus.failures?.get(name) ?? new RailError('MISSING_MODULE', `Module is not attached: ${path.join(' -> ')}`);
  }
}

export async function ready(bus: BusState, name?: string): Promise<void> {
  if (name !== undefined) return awaitModule(bus, name, []);
  for (;;) {
    for (const failure of bus.failures?.values() ?? []) throw failure;
    const all = [...bus.attachments.values()];
    // Wait for running connects first, because one of them may attach a module that a blocked one requires.
    const running = all.find(({ waiters }) => waiters);
    const [blocked] = bus.blocked ?? [];
    if (running) await new Promise<void>((wake) => running.waiters!.push(wake));
    else if (blocked) await awaitModule(bus, blocked.module.name, []);
    else return;
  }
}

/** Removes everything that exists at the time of the call. Anything that is added while it runs is kept. */
export async function close(bus: BusState): Promise<void> {
  const before = bus.sequence;
  // Detach in reverse order of connecting, so that a module outlives the modules that require it.
  const modules = [...bus.attachments].sort(([, a], [, b]) => (b.order ?? Infinity) - (a.order ?? Infinity));
  for (const [, attachment] of modules) attachment.closing = true;
  const failed = [...(bus.failures ?? [])];
  const draining = modules.flatMap(([, { module }]) => (module as DrainingModule)[BEFORE_CLOSE]?.() ?? []);
  if (draining.length) await Promise.all(draining);
  for (const [name, attachment] of modules) {
    if (bus.attachments.get(name) === attachment) bus.rail.detach(name);
    else if (!bus.attachments.has(name)) bus.failures?.delete(name);
    if (bus.disconnecting) await bus.disconnecting;
  }
  for (const scope of [...scopesOf(bus).keys()]) endScope(bus, scope, true, before);
  for (const [name, failure] of failed) if (bus.failures?.get(name) === failure) bus.failures?.delete(name);
  await bus.disconnecting;
}
