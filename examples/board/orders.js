/** The server's own module. It only writes rows: the live list tells everyone who may see them. */
export const SHOPS = ['harbour', 'station'];

export const SCHEMA = `
  CREATE TABLE orders (
    id serial PRIMARY KEY,
    shop text NOT NULL,
    item text NOT NULL CHECK (length(item) BETWEEN 1 AND 40),
    status text NOT NULL DEFAULT 'new' CHECK (status IN ('new', 'making', 'ready')),
    placed_at timestamptz NOT NULL DEFAULT now()
  );
  INSERT INTO orders (shop, item, status) VALUES
    ('harbour', 'Cinnamon bun', 'ready'), ('harbour', 'Flat white', 'making'), ('harbour', 'Mint tea', 'making'),
    ('harbour', 'Cheese toastie', 'new'), ('harbour', 'Double espresso', 'new'), ('harbour', 'Lemon cake', 'new'),
    ('station', 'Bacon roll', 'ready'), ('station', 'Americano', 'making'), ('station', 'Porridge', 'new');
`;

export const orders = (db) => ({
  name: 'orders',
  connect(rail) {
    /** The shop comes from the connection and never from the page, so nobody can touch another's orders. */
    const write = (event, sql, valuesOf) =>
      rail.on(event, (data, { peer }) => db.query(sql, [peer.user.shop, ...valuesOf(data, peer.user)]));

    write('order.add', 'INSERT INTO orders (shop, item) VALUES ($1, $2)', ({ item }) => [item]);
    write('order.move', 'UPDATE orders SET status = $3 WHERE shop = $1 AND id = $2', ({ id, status }) => [id, status]);
    write('order.serve', 'DELETE FROM orders WHERE shop = $1 AND id = $2', ({ id }) => [id]);
    write('order.pass', 'UPDATE orders SET shop = $3 WHERE shop = $1 AND id = $2', ({ id }, { shop }) => [
      id,
      SHOPS.find((other) => other !== shop),
    ]);
  },
});
