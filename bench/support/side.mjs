/** A contender's own process, driven by messages. */
import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Starts the program at `url`, which must call `serve`. */
export function startSide(url, ...args) {
  const child = fork(url, args, { execArgv: ['--expose-gc'] });
  const exited = once(child, 'exit');
  const died = exited.then(() => Promise.reject(new Error(`A process of ${args[0]} ended`)));
  died.catch(() => {});
  return {
    async call(...command) {
      child.send(command);
      return (await Promise.race([once(child, 'message'), died]))[0].result;
    },
    stop: () => (child.kill(), exited),
  };
}

export function serve(commands) {
  process.on('message', async ([command, ...args]) => process.send({ result: await commands[command](...args) }));
  process.on('disconnect', () => process.exit());
}

/** The small event of the network benchmarks. */
export const eventOf = (n) => ({ n, symbol: 'ACME', price: 101.25, open: true });

/** Hands `publish` that many events, 100 a tick. */
export async function inBursts(events, publish) {
  for (let n = 0; n < events; n++) {
    publish(eventOf(n));
    if (n % 100 === 99) await new Promise(setImmediate);
  }
}

/** One round: events a second from the first publish until the receiving side has counted the last. */
export async function rate(sender, receiver, events) {
  await receiver.call('expect', events);
  const start = performance.now();
  const [delivered] = await Promise.all([receiver.call('received'), sender.call('publish', events)]);
  return delivered / ((performance.now() - start) / 1000);
}
