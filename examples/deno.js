// deno run examples/deno.js
// It needs no permissions. The file stands alone, so it can also be imported by URL.
import { Rail } from '../dist/rail.esm.js';

const rail = new Rail();
const readings = rail.events('sensor.*');

rail.emit('sensor.kitchen', { celsius: 21 });
rail.emit('sensor.cellar', { celsius: 12 });
await rail.close();

for await (const { event, data } of readings) console.log(`${event}: ${data.celsius} °C`);
