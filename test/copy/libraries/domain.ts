/** Domain classes as applications write them. The comments and strings in them are part of the test. */
import 'reflect-metadata';
import { AggregateRoot } from '@nestjs/cqrs';
import { plainToInstance, Type } from 'class-transformer';
import { IsEmail, ValidateNested, validateSync } from 'class-validator';
import { equal, ok } from '../../core/cases/kit.js';
import { isolated, partlyShared, shared, sharedQuietly } from './judge.js';

type Send = <Value>(value: Value, use: (got: Value, turn: number) => unknown) => Promise<unknown>;

abstract class Tagged {
  tags: string[] = [];
}

/** Each listener adds a tag, and neither the other listener nor the emitter may see it. */
const staysPrivate = (name: string, create: () => Tagged) =>
  isolated(name, async (send: Send) => {
    const original = create();
    await send(original, (got) => equal([got.tags.push('mine'), got.constructor === original.constructor], [1, true]));
    equal(original.tags, []);
  });

class Customer extends Tagged {
  topics = ['news'];
  subscribe(topic: string) {
    if (!this.topics.some((each) => each === topic)) this.topics.push(topic);
  }
  unsubscribe(topic: string) {
    this.topics = this.topics.filter((each) => each !== topic);
  }
}

class Line {
  constructor(
    readonly order: Order,
    public quantity: number,
  ) {}
}

class Order extends Tagged {
  lines = [new Line(this, 1)];
  constructor(readonly customer: Customer) {
    super();
  }
  get topics() {
    return this.customer.topics;
  }
  abort() {
    this.lines = [];
  }
}

class OrderPlaced {
  readonly occurredAt = new Date(0);
  constructor(readonly order: Order) {}
  get name() {
    return 'order.placed';
  }
}

class SavedSearch extends Tagged {
  query() {
    return this.tags.join(' ');
  }
}

class Asset extends Tagged {
  dispose() {}
  disconnect() {}
  shutdown() {}
}

class Lamp extends Tagged {
  isOn = false;
  on() {
    this.isOn = true;
  }
  off() {
    this.isOn = false;
  }
}

class Shipment extends Tagged {
  track() {}
  trigger() {}
  release() {}
}

class Cart extends Tagged {
  quantities: Record<string, number> = {};
  get(sku: string) {
    return this.quantities[sku];
  }
  set(sku: string, quantity: number) {
    this.quantities[sku] = quantity;
  }
  clear() {
    this.quantities = {};
  }
}

class Ticket extends Tagged {
  // See #77 in the tracker. This once used this.#cache and states.get(this).value.
  describe(count: number) {
    /* return new Proxy(this, handler) */
    if (count) /a.#b in|['"`]/.test('#2 in line');
    return `it's ${count / 2 ? `ticket.#${count}` : '}.#none'} of #3 in ${count++ / 4 + count} "rows.#a"`;
  }
}

class Temperature extends Tagged {
  private celsius = 20;
  get fahrenheit() {
    return this.celsius * 1.8 + 32;
  }
  set fahrenheit(degrees: number) {
    this.celsius = (degrees - 32) / 1.8;
  }
}

class Sequence extends Tagged {
  static #last = 0;
  static next() {
    return ++Sequence.#last;
  }
}

class Invoice extends Tagged {
  async send() {
    await Promise.resolve(this.tags);
  }
  *[Symbol.iterator]() {
    yield* this.tags;
  }
}

class Account extends AggregateRoot {
  balance = 0;
  deposit(amount: number) {
    this.apply(new Deposited(amount));
    this.balance += amount;
  }
}

class Deposited {
  constructor(readonly amount: number) {}
}

class Address {
  @IsEmail() email!: string;
}

class SignUp {
  @ValidateNested() @Type(() => Address) address!: Address;
}

class Patch {
  declare title?: string;
  constructor(fields: Partial<Patch>) {
    Object.assign(this, fields);
  }
}

class Declined extends Error {
  constructor(readonly details: { code: number }) {
    super('Declined');
  }
}

const States = Object.freeze({ open: Object.freeze({ label: 'Open' }), done: Object.freeze({ label: 'Done' }) });
const Stages = { draft: Object.freeze({ next: ['sent'] }) };

class Task {
  state: object = States.open;
  get isOpen() {
    return this.state === States.open;
  }
}

class Letter {
  stage = Stages.draft;
  get isDraft() {
    return this.stage === Stages.draft;
  }
}

class Currency {
  static readonly EUR = Object.freeze(new Currency('EUR'));
  constructor(readonly code: string) {}
}

class Money {
  #cents: number;
  constructor(
    cents: number,
    readonly unit = 'EUR',
  ) {
    this.#cents = cents;
  }
  toString() {
    return `${`${this.#cents}`} ${this.unit}`;
  }
}

class Quote extends Tagged {
  total = new Money(5);
  describe() {
    return `${this.total}`;
  }
}

class Counter {
  count = 0;
  increment = () => ++this.count;
}

class Model {
  [field: string]: unknown;
  constructor(readonly attributes: Record<string, unknown>) {
    return new Proxy(this, { get: (target, key: string) => (key in target ? target[key] : target.attributes[key]) });
  }
}

class Store {
  listeners: ((value: number) => void)[] = [];
  subscribe(listener: (value: number) => void) {
    this.listeners.push(listener);
  }
  update(value: number) {
    for (const listener of this.listeners) listener(value);
  }
}

export const specimens = [
  staysPrivate('a customer that can subscribe and unsubscribe', () => new Customer()),
  staysPrivate('an aggregate that holds such a customer', () => new Order(new Customer())),
  staysPrivate('a search with a query method', () => new SavedSearch()),
  staysPrivate('an asset that can be disposed of, disconnected and shut down', () => new Asset()),
  staysPrivate('a lamp with on and off', () => new Lamp()),
  staysPrivate('a shipment with track, trigger and release', () => new Shipment()),
  staysPrivate('a cart with get, set and clear', () => new Cart()),
  staysPrivate('a class whose comments, strings and patterns look like private fields', () => new Ticket()),
  staysPrivate('a class with a getter and a setter', () => new Temperature()),
  staysPrivate('a class with a private static field', () => new Sequence()),
  staysPrivate('a class with async and generator methods', () => new Invoice()),
  isolated('a domain event whose order has lines that point back at it', (send: Send) =>
    send(new OrderPlaced(new Order(new Customer())), ({ order }) =>
      equal([order.lines[0].order === order, ++order.lines[0].quantity, order.topics.push('sale')], [true, 2, 2]),
    ),
  ),
  isolated('a NestJS aggregate with uncommitted events', (send: Send) => {
    const account = new Account();
    account.deposit(5);
    return send(account, (got) => (got.deposit(1), equal([got.balance, got.getUncommittedEvents().length], [6, 2])));
  }),
  isolated('a NestJS event', (send: Send) => send(new Deposited(5), (got) => ok(got instanceof Deposited))),
  isolated('a DTO with validation decorators', (send: Send) =>
    send(plainToInstance(SignUp, { address: { email: 'wrong' } }), (got) => {
      equal(validateSync(got).length, 1);
      got.address.email = 'a@example.com';
      equal(validateSync(got), []);
    }),
  ),
  isolated('a DTO in which no optional field is set', (send: Send) =>
    send(new Patch({}), (got) => (equal(got.title, undefined), (got.title = 'mine'))),
  ),
  isolated('a domain error', (send: Send) =>
    send(new Declined({ code: 1 }), (got) => equal([got instanceof Declined, ++got.details.code], [true, 2])),
  ),
  isolated('an entity whose state is a frozen constant', (send: Send) => send(new Task(), (got) => ok(got.isOpen))),
  partlyShared('an entity whose state is a partly frozen constant', (send: Send) =>
    send(new Letter(), (got) => ok(got.isDraft)),
  ),
  sharedQuietly('a frozen member of an enumeration class', (send: Send) =>
    send(Currency.EUR, (got) => equal(got.code, 'EUR')),
  ),
  partlyShared('an entity that holds money with a private field', (send: Send) =>
    send(new Quote(), (got) => equal([got.describe(), got.tags.push('mine')], ['5 EUR', 1])),
  ),
  shared('a class with an arrow method', (send: Send) =>
    send(new Counter(), (got) => equal(got.increment(), got.count)),
  ),
  shared('a model whose constructor returns a Proxy', (send: Send) =>
    send(new Model({ name: 'Ann' }), (got) => equal(got.name, 'Ann')),
  ),
  shared('a store that has no subscribers yet', async (send: Send) => {
    const store = new Store();
    const seen: number[] = [];
    await send(store, (got) => got.subscribe((value) => seen.push(value)));
    store.update(1);
    equal(seen, [1, 1]);
  }),
];
