// deno run examples/typed-bus.ts (or bun, or compile it with tsc)
import { Rail } from 'rail-bus';

interface Events {
  'order.placed': { id: number; total: number };
  'order.cancelled': { id: number; reason: string };
  // A request is written as a function from its data to its reply.
  'price.quote': (item: { sku: string; quantity: number }) => number;
}

const rail = new Rail<Events>();

rail.handle('price.quote', ({ quantity }) => quantity * 20);
// A pattern's listener gets the union of what it matches.
rail.on('order.*', (order) => console.log('reason' in order ? `cancelled: ${order.reason}` : `total: ${order.total}`));

const total = await rail.request('price.quote', { sku: 'A-1', quantity: 3 });
rail.emit('order.placed', { id: 1, total });
rail.emit('order.cancelled', { id: 1, reason: 'too late' });
