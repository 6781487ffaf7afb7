// `ws` in a bundle for Node. The order of these imports matters: see temporary-require.js.
import { removeRequire } from './temporary-require.js';
import * as ws from 'ws';

removeRequire();

export const { WebSocket, WebSocketServer } = ws;
