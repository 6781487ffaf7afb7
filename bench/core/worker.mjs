/** The process of one contender. It sets up the task in its argument, then runs a round for each message. */
const task = JSON.parse(process.argv[2]);
const kind = task.kind ?? 'emitting';
const file = { emitting: './emitting.mjs', newBus: './new-bus.mjs' }[kind] ?? './upkeep.mjs';
const { [kind]: setUp } = await import(file);
const round = await setUp(task);

process.on('message', async () => process.send(await round()));
process.send('ready');
