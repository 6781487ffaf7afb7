/* A small program to look at, loaded by script tag after the core and the inspector. */
const rail = new RailJS.Rail({ name: 'shop', logger: { log() {}, error() {} } });
const panel = RailJS.inspector();
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const listeners = {
  checkout: {
    'cart.submitted': ({ id, customer, items }) => rail.emit('order.placed', { id, customer, items }),
  },
  billing: {
    'order.placed': async ({ id }) => {
      rail.emit('payment.captured', { order: id, amount: 42.5, cardToken: 'tok_4242' });
      await pause(12);
    },
    'order.refunded': () => {},
  },
  stock: { 'order.placed': ({ id }) => id === 1042 && rail.emit('stock.low', { sku: 'TEA-01', left: 2 }) },
  mailer: {
    'order.placed': () => pause(5),
    'payment.*': ({ order }) => {
      if (order === 1041) throw new Error('Mailbox is full');
    },
  },
};
for (const [name, events] of Object.entries(listeners)) {
  rail.attach({ name, connect: () => Object.entries(events).forEach(([event, listener]) => rail.on(event, listener)) });
}
rail.handle('price.quote', () => 42.5, 'pricing');
rail.attach(panel);

async function buy(id) {
  await rail.request('price.quote', { sku: 'TEA-01' }, { context: { origin: 'web' } });
  const cart = { id, customer: { email: 'buyer@example.com', password: 'hunter2' }, items: ['TEA-01', 'MUG-07'] };
  rail.emit('cart.submitted', cart, { origin: 'web' });
  await pause(30);
}

Object.assign(window, { rail, panel, buy, unmount: panel.mount(document.querySelector('#inspector')) });
