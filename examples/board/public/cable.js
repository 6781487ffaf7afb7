/** A WebSocket class that can be disconnected, so that one tab can lose its network while the others keep theirs. */
export function createCable() {
  let plugged = true;
  let latest;
  // Not 1000, which would tell the server that this client has left for good.
  const cut = () => latest.close(3000, 'Unplugged');

  return {
    WebSocket: class extends WebSocket {
      constructor(url) {
        super(url);
        latest = this;
        if (!plugged) cut();
      }
    },
    /** Returns whether it is now plugged in. */
    toggle() {
      plugged = !plugged;
      if (!plugged) cut();
      return plugged;
    },
  };
}
