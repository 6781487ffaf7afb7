/** A store that several logs share, with offsets that do not sort as text and tails that a test can hold back. */
export function createStore({ keepsSessions = false } = {}) {
  const sessions = new Map();
  const sessionMethods = keepsSessions && {
    async saveSession(peerId, changes) {
      const fields = [...new Map([...(sessions.get(peerId) ?? []), ...changes])];
      sessions.set(
        peerId,
        fields.filter(([, value]) => value !== undefined),
      );
    },
    loadSession: async (peerId) => sessions.get(peerId) ?? [],
  };
  const store = { epoch: 'one', entries: [], tails: new Set(), count: 0 };
  const end = () => ({ epoch: store.epoch, offset: `n-${store.count}` });
  const numberOf = (offset) => Number(offset.slice(2));
  store.restart = () => {
    Object.assign(store, { epoch: `${store.epoch}+`, entries: [], count: 0 });
    const position = end();
    for (const tail of store.tails) tail((follower) => follower.gap(position, 'It restarted'));
  };
  store.log = () => {
    const news = [];
    let follower;
    const drain = () => !log.held && news.splice(0).forEach((tell) => tell(follower));
    const tail = (tell) => news.push(tell) && setImmediate(drain);
    const log = {
      ...sessionMethods,
      held: false,
      release: () => drain((log.held = false)),
      open: async (given) => ((follower = given), store.tails.add(tail), end()),
      async append(entries) {
        await log.before?.();
        for (const entry of entries) {
          if (store.entries.some(({ id, event }) => id === entry.id && event === entry.event)) continue;
          const stored = { ...entry, offset: `n-${++store.count}` };
          store.entries.push(stored);
          for (const each of store.tails) each((to) => to.entries([stored]));
        }
        await log.after?.();
        return end();
      },
      async read({ epoch, offset }, limit) {
        const from = numberOf(offset);
        return epoch === store.epoch && from <= store.count ? store.entries.slice(from, from + limit) : undefined;
      },
      compare: (a, b) => numberOf(a) - numberOf(b),
      close: () => void store.tails.delete(tail),
    };
    return log;
  };
  return store;
}
