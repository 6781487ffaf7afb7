// node examples/event-sourcing.js
// State is a fold over events, so a view that attaches late catches up by replay.
// History keeps only the latest events, in memory, so a real ledger must also store them.
import { Rail } from 'rail-bus';

const view = (name, initial, reduce) => ({
  name,
  connect(rail) {
    let state = initial;
    rail.on('account.{change}', (data, { params }) => (state = reduce(state, params.change, data)), {
      replay: Infinity,
    });
    rail.handle(`view.${name}`, () => state);
  },
});

const rail = new Rail({ history: 10_000 });
rail.attach(view('balance', 0, (sum, change, { amount }) => sum + (change === 'credited' ? amount : -amount)));

rail.emit('account.credited', { amount: 100 });
rail.emit('account.debited', { amount: 30 });

rail.attach(view('statement', [], (lines, change, { amount }) => [...lines, `${change} ${amount}`]));
rail.emit('account.debited', { amount: 5 });

console.log(`balance: ${await rail.request('view.balance')}`);
console.log(`statement: ${(await rail.request('view.statement')).join(', ')}`);
