import { serve } from '@hono/node-server';
import { Rail } from 'rail-bus';
import { rateLimit } from 'rail-bus/flow';
import { validate } from 'rail-bus/schema';
import { books, schemas } from './books.js';
import { gateway } from './gateway.js';

const { PORT = 3000, RATE_LIMIT = 60 } = process.env;

const rail = new Rail();
// The limit comes first, so that invalid requests count too.
rail.use('books.*', rateLimit({ limit: Number(RATE_LIMIT), window: 60_000, key: ({ meta }) => meta.peer?.id }));
rail.use('books.*', validate(schemas, { strict: true }));
rail.attach(books());

const app = gateway(rail, {
  'GET /books': 'books.list',
  'POST /books': 'books.add',
  'GET /books/:id': 'books.get',
  'PUT /books/:id': 'books.rename',
  'DELETE /books/:id': 'books.remove',
});

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(PORT) }, ({ port }) => {
  console.log(`Listening on http://127.0.0.1:${port}`);
});
