/** This tab's copy of the table: loaded once, then kept up to date by the change feed. */
export const store = () => ({
  name: 'store',
  connect(rail) {
    let orders = new Map();
    /** While a load is under way: the changes since it began, which its rows may or may not include. */
    let meanwhile;
    let stale = true;

    const apply = ({ id, record }, { params }) =>
      params.change === 'deleted' ? orders.delete(id) : orders.set(id, record);
    const announce = () => rail.emit('orders.changed', [...orders.values()], { origin: 'store' });

    async function load() {
      const changes = (meanwhile = []);
      stale = true;
      try {
        const rows = await rail.request('order.list', {}, { timeout: 30_000 });
        if (meanwhile !== changes) return;
        orders = new Map(rows.map((row) => [row.id, row]));
        for (const change of changes) apply(...change);
        stale = false;
        announce();
      } finally {
        if (meanwhile === changes) meanwhile = undefined;
      }
    }

    rail.on('db.orders.{change}', (data, meta) => {
      meanwhile?.push([data, meta]);
      apply(data, meta);
      announce();
    });
    // After a reconnect the server replays what this tab missed. When it cannot, it announces a gap.
    rail.on('rail.socket.open', () => stale && load());
    rail.on('rail.socket.gap', load);
  },
});
