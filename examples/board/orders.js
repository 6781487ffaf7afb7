/** The server's own module. It only reads and writes rows: the change feed tells everyone else. */
export const SCHEMA = `
  CREATE TABLE orders (
    id serial PRIMARY KEY,
    item text NOT NULL CHECK (length(item) BETWEEN 1 AND 40),
    status text NOT NULL DEFAULT 'new' CHECK (status IN ('new', 'making', 'ready')),
    placed_at timestamptz NOT NULL DEFAULT now()
  );
  INSERT INTO orders (item, status) VALUES
    ('Cinnamon bun', 'ready'), ('Flat white', 'making'), ('Mint tea', 'making'),
    ('Cheese toastie', 'new'), ('Double espresso', 'new'), ('Lemon cake', 'new');
`;

export const orders = (db) => ({
  name: 'orders',
  connect(rail) {
    rail.handle('order.list', async () => (await db.query('SELECT * FROM orders ORDER BY id')).rows);
    rail.on('order.add', ({ item }) => db.query('INSERT INTO orders (item) VALUES ($1)', [item]));
    rail.on('order.move', ({ id, status }) => db.query('UPDATE orders SET status = $2 WHERE id = $1', [id, status]));
    rail.on('order.serve', ({ id }) => db.query('DELETE FROM orders WHERE id = $1', [id]));
  },
});
