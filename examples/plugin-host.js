// node examples/plugin-host.js
// A host asks its plugins for opinions. None can change the document or bring the host down.
import { Rail } from 'rail-bus';

const plugin = (name, check) => ({ name, connect: (rail) => rail.on('document.check', check) });

const host = new Rail({ name: 'editor' });
host.on('rail.error', ({ module }) => host.detach(module));

host.attach(plugin('vandal', (document) => document.words.splice(0).missing.field));
host.attach(plugin('counter', ({ words }) => `${words.length} words`));
host.attach(plugin('speller', async ({ words }) => (words.includes('teh') ? "did you mean 'the'?" : 'no typos')));

const document = { words: ['mind', 'teh', 'gap'] };
for (const { module, result, error } of await host.emitAsync('document.check', document)) {
  console.log(`${module}: ${error ? 'failed' : result}`);
}
console.log(`still attached: ${host.getModules().join(', ')}; the document: ${document.words.join(' ')}`);
