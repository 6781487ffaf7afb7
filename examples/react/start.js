/** Compiles the page and the server with Vite, in memory, and starts the server. */
import { fileURLToPath } from 'node:url';
import { build, runnerImport } from 'vite';

const root = fileURLToPath(new URL('.', import.meta.url));
const { output } = await build({ root, logLevel: 'warn', build: { write: false } });
const files = new Map(output.map(({ fileName, code, source }) => [`/${fileName}`, code ?? source]));

const { module: server } = await runnerImport(`${root}server/main.ts`, { root, logLevel: 'warn' });
const port = await server.start(files, Number(process.env.PORT || 3000));
console.log(`Issue tracker: http://127.0.0.1:${port}/`);
console.log('Open it in an ordinary and a private window, to be two users. Ctrl+C stops it.');
