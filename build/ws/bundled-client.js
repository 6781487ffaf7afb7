// `isomorphic-ws` in a bundle for Node. The order of these imports matters: see temporary-require.js.
import { removeRequire } from './temporary-require.js';
import WebSocket from 'isomorphic-ws';

removeRequire();

export default WebSocket;
