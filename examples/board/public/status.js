/** The state of the connection, and the button that cuts it. */
export const status = (cable) => ({
  name: 'status',
  connect(rail) {
    const label = document.querySelector('#status');
    const button = document.querySelector('#plug');
    let plugged = true;
    let open = false;
    let queued = 0;

    function show() {
      const live = plugged && open;
      const state = live ? 'Live' : plugged ? 'Connecting' : 'Offline';
      label.textContent = queued ? `${state}, ${queued} to send` : state;
      label.classList.toggle('live', live);
      button.textContent = plugged ? 'Go offline' : 'Go online';
    }

    button.onclick = () => {
      plugged = cable.toggle();
      show();
    };
    rail.on('rail.socket.open', () => {
      open = true;
      queued = 0;
      show();
    });
    rail.on('rail.socket.close', () => {
      open = false;
      show();
    });
    // Only a count for the label: the socket client holds the events, and sends them when it is back.
    rail.on('order.*', (_, { kind }) => {
      if (kind === 'emit' && !(plugged && open)) queued++;
      show();
    });
  },
});
