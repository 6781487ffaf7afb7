/** Draws the orders, and turns clicks into events. It knows nothing of sockets or SQL. */
const STEPS = {
  new: { label: 'Start', next: 'making' },
  making: { label: 'Finish', next: 'ready', back: 'new' },
  ready: { label: 'Serve', back: 'making' },
};

function createCard(rail, { id, item, status, placed_at }) {
  const { label, next, back } = STEPS[status];
  const card = document.querySelector('#card').content.firstElementChild.cloneNode(true);
  const emit = (event, data) => rail.emit(event, data, { origin: 'board' });
  card.querySelector('strong').textContent = item;
  card.querySelector('small').textContent = `#${id} · ${placed_at.toLocaleTimeString([], { timeStyle: 'short' })}`;
  Object.assign(card.querySelector('.back'), {
    hidden: !back,
    onclick: () => emit('order.move', { id, status: back }),
  });
  card.querySelector('.pass').onclick = () => emit('order.pass', { id });
  Object.assign(card.querySelector('.next'), {
    textContent: label,
    onclick: () => (next ? emit('order.move', { id, status: next }) : emit('order.serve', { id })),
  });
  return card;
}

export const board = () => ({
  name: 'board',
  connect(rail) {
    /** Cards are cached by their content, so that an unchanged card stays in place and keeps the focus. */
    const cards = new Map();

    rail.on('orders.changed', ({ rows }) => {
      const wanted = new Map(rows.map((order) => [JSON.stringify(order), order]));
      for (const [key, card] of cards) {
        if (wanted.has(key)) continue;
        card.remove();
        cards.delete(key);
      }
      for (const [key, order] of wanted) {
        if (cards.has(key)) continue;
        const card = createCard(rail, order);
        const list = document.querySelector(`#${order.status} ul`);
        card.value = order.id;
        list.insertBefore(card, [...list.children].find(({ value }) => value > order.id) ?? null);
        cards.set(key, card);
      }
    });

    const form = document.querySelector('form');
    form.onsubmit = (event) => {
      event.preventDefault();
      rail.emit('order.add', { item: new FormData(form).get('item').trim() }, { origin: 'board' });
      form.reset();
    };
  },
});
