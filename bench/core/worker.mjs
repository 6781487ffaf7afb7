/** The process of one contender. It sets up the task in its argument, then runs a round for each message. */
const task = JSON.parse(process.argv[2]);
const { [task.kind ?? 'emitting']: setUp } = await import(task.kind ? './upkeep.mjs' : './emitting.mjs');
const round = await setUp(task);

process.on('message', async () => process.send(await round()));
process.send('ready');
