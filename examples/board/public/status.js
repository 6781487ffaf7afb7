/** The state of the list, and the button that cuts the connection. */
export const status = (cable) => ({
  name: 'status',
  connect(rail) {
    const label = document.querySelector('#status');
    const button = document.querySelector('#plug');
    let plugged = true;
    let list = { status: 'loading' };
    let queued = 0;

    function show() {
      const live = plugged && list.status === 'live';
      const state = live ? 'Live' : plugged ? (list.error?.code ?? 'Connecting') : 'Offline';
      label.textContent = queued ? `${state}, ${queued} to send` : state;
      label.classList.toggle('live', live);
      button.textContent = plugged ? 'Go offline' : 'Go online';
    }

    button.onclick = () => {
      plugged = cable.toggle();
      show();
    };
    rail.on('orders.changed', (state) => {
      list = state;
      if (list.status === 'live') queued = 0;
      show();
    });
    // This count is only for the label. The socket client holds the events, and sends them when it reconnects.
    rail.on('order.*', () => {
      if (!plugged || list.status !== 'live') queued++;
      show();
    });
  },
});
