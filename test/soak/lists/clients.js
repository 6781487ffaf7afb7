/** A client that opens and closes lists, and has each frame and each state judged. */
import { Rail } from 'rail-bus';
import { liveList } from 'rail-bus/live';
import { socketClient } from 'rail-bus/socket';
import { WebSocket } from 'ws';
import { startProxy } from '../../support/proxy.js';
import { judgeFrame, judgeTogether, stateJudge } from './judge.js';
import { tenantOf } from './writers.js';

const CHOICES = [['all'], ['richest'], ...[0, 1, 2].map((kind) => ['kinds', { kind }])];

/** Each new connection goes to the server that `pickPort` names, as behind a balancer with no sticky sessions. */
export async function startClient(id, pickPort, faults, counts) {
  const tenant = tenantOf(id);
  const proxy = Object.defineProperty(await startProxy(), 'targetPort', { get: pickPort });
  class Watched extends WebSocket {
    constructor(url) {
      super(url);
      this.on('message', (data) => judgeFrame(faults, tenant, `${data}`));
    }
  }
  const rail = new Rail({ history: 0 });
  const client = socketClient({
    url: `ws://127.0.0.1:${proxy.port}`,
    auth: { id, tenant },
    reconnect: { minDelay: 20, maxDelay: 500 },
    WebSocket: Watched,
  });
  await rail.attach(client).ready();

  const lists = CHOICES.map(([name, params]) => ({
    tenant,
    name,
    params,
    list: liveList(client, name, params),
    judge: stateJudge(faults, name === 'richest'),
    stop: undefined,
  }));
  function toggle(entry) {
    if (entry.stop) return void (entry.stop = entry.stop());
    counts.opened++;
    entry.stop = entry.list.subscribe((state) => {
      counts.states++;
      entry.judge(state);
      if (judgeTogether(faults, lists)) counts.together++;
    });
  }
  lists.slice(0, 3).forEach(toggle);
  return { proxy, lists, toggle, close: () => rail.close().then(() => proxy.close()) };
}
