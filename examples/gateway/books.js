/** A module that keeps books in memory. It knows nothing of HTTP. */
import { RailError } from 'rail-bus';
import { z } from 'zod';

const MAX_BOOKS = 10_000;

// Path and query parameters arrive as text.
const id = z.coerce.number().int().positive();
const title = z.string().trim().min(1).max(200);

export const schemas = {
  'books.list': z.object({ limit: z.coerce.number().int().min(1).max(100).default(20) }),
  'books.add': z.object({ title }),
  'books.get': z.object({ id }),
  'books.rename': z.object({ id, title }),
  'books.remove': z.object({ id }),
};

export function books() {
  const shelf = new Map();
  let lastId = 0;

  function find(id) {
    if (!shelf.has(id)) throw new RailError('NOT_FOUND', `There is no book ${id}`);
    return shelf.get(id);
  }

  function store(id, title) {
    if ([...shelf.values()].some((book) => book.title === title && book.id !== id)) {
      throw new RailError('CONFLICT', 'Another book has that title');
    }
    return shelf.set(id, { id, title }).get(id);
  }

  return {
    name: 'books',
    connect(rail) {
      rail.handle('books.list', ({ limit }) => [...shelf.values()].slice(0, limit));
      rail.handle('books.get', ({ id }) => find(id));
      rail.handle('books.rename', ({ id, title }) => store(find(id).id, title));
      rail.handle('books.remove', ({ id }) => void shelf.delete(find(id).id));
      rail.handle('books.add', ({ title }) => {
        if (shelf.size >= MAX_BOOKS) throw new RailError('CONFLICT', 'The shelf is full');
        return store(++lastId, title);
      });
    },
  };
}
