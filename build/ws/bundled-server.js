// `ws` in a bundle for Node. It is CommonJS, and esbuild leaves its `require('events')` to a global that an ES module
// lacks. So it is lent one while it loads, which is why the order of these imports matters.
import { takeBack } from './lend.js';
import * as ws from 'ws';

takeBack();

export const { WebSocket, WebSocketServer } = ws;
