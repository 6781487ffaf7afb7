import { expect, test } from 'vitest';
import { inspector } from '../../src/inspect/index.js';
import { portLink, socketClient } from '../../src/socket/index.js';
import { socketServer } from '../../src/socket/server/index.js';
import { stonyxClient } from '../../src/stonyx/index.js';
import { stonyxServer } from '../../src/stonyx/server/index.js';

const url = 'ws://127.0.0.1';

test.for([
  ['alow', socketServer, { port: 0, authenticate: () => true }],
  ['recieve', socketClient, { url }],
  ['sned', portLink, { port: { postMessage() {}, on() {} } }],
  ['autenticate', stonyxServer, { authKey: 'key' }],
  ['encrypted', stonyxClient, { authKey: 'key', url }],
  ['maks', inspector, {}],
])("the misspelt option '%s' is refused, since its default could leak or lose data", ([key, create, options]) => {
  expect(() => create({ ...options, [key]: [] })).toThrow(`Unknown option '${key}'`);
});
