import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Rail } from '../../src/index.js';
import { inspector } from '../../src/inspect/index.js';

const NODE = /^ {2}(\w+)\(?\["([^"]+)"\]\)?$/gm;
const EDGE = /^ {2}(\w+) (-->|-\.->) (\w+)$/gm;

const decode = (label) => label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code));

/** The diagram's edges, with names in place of ids. */
function edgesOf(panel) {
  const text = panel.graph();
  const names = new Map([...text.matchAll(NODE)].map(([, id, label]) => [id, decode(label)]));
  return [...text.matchAll(EDGE)].map(([, from, arrow, to]) => `${names.get(from)} ${arrow} ${names.get(to)}`);
}

function watched() {
  const panel = inspector();
  return { rail: new Rail().attach(panel), panel };
}

test('the graph is a Mermaid flowchart of modules and events', () => {
  const { rail, panel } = watched();
  rail.attach({ name: 'idle' });
  rail.on('order.placed', () => {}, 'billing');
  rail.attach({ name: 'shop', connect: () => rail.emit('order.placed') });
  expect(panel.graph()).toBe(`flowchart LR
  m0["idle"]
  m1["shop"]
  m2["billing"]
  e0(["order.placed"])
  m1 --> e0
  e0 --> m2`);
});

test('an event belongs to the listener, responder or adapter that emitted it', async () => {
  const { rail, panel } = watched();
  rail.on('a', () => rail.emit('b') + rail.emit('c', {}, { origin: 'socket' }), 'listener');
  rail.handle('ask', () => rail.emit('a'), 'responder');
  await rail.request('ask');
  expect(edgesOf(panel)).toEqual([
    '(outside) --> ask',
    'ask --> responder',
    'responder --> a',
    'a --> listener',
    'listener --> b',
    'socket --> c',
  ]);
});

test('an event emitted after an await is not attributed to the listener that ran last', async () => {
  const { rail, panel } = watched();
  rail.on('a', async () => (await null, rail.emit('b')), 'slow');
  rail.on('a', () => {}, 'other');
  await rail.emitAsync('a');
  expect(edgesOf(panel).filter((edge) => edge.endsWith('> b'))).toEqual(['(outside) --> b']);
});

test('a subscription is dashed until it receives an event, and gone once it ends', () => {
  const { rail, panel } = watched();
  rail.on('order.*', () => {}, 'audit');
  const off = rail.on('never', () => {}, 'audit');
  expect(edgesOf(panel)).toEqual(['order.* -.-> audit', 'never -.-> audit']);
  rail.emit('order.placed');
  off();
  expect(edgesOf(panel)).toEqual(['(outside) --> order.placed', 'order.placed --> audit']);
});

test("the bus's own events appear only when a module hears them", () => {
  const { rail, panel } = watched();
  expect(edgesOf(panel)).toEqual([]);
  rail.on('rail.error', () => {}, 'alerts');
  rail.reportError('job', 'run', new Error('no'));
  expect(edgesOf(panel)).toEqual(['rail --> rail.error', 'rail.error --> alerts']);
});

test('no event or module name can break out of its Mermaid label', () => {
  const pieces = ['"', '\n', ']', '<b>', '#35;', '`', '%%', '&', '$$', 'fa:', 'end', '-->', 'é', '😀', '\\'];
  const name = fc.string({ unit: fc.constantFrom(...pieces), minLength: 1 });
  const property = fc.property(name, name, (event, origin) => {
    const { rail, panel } = watched();
    rail.emit(event, {}, { origin });
    expect(edgesOf(panel)).toEqual([`${origin} --> ${event}`]);
    for (const [, , label] of panel.graph().matchAll(NODE)) expect(label).not.toMatch(/[<>`%&$:\\\n]/);
  });
  fc.assert(property, { seed: 1 });
});
