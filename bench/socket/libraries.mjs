/** The same server and client in each library. */
import { Rail } from 'rail-bus';
import { socketClient } from 'rail-bus/socket';
import { socketServer } from 'rail-bus/socket/server';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';

const NEVER = 1e9;
const PATIENT = { connectTimeout: NEVER, pingInterval: NEVER, pingTimeout: NEVER };

export const libraries = {
  rail: {
    async serve(http) {
      const rail = new Rail();
      const channels = { 'room.{id}': () => true };
      const server = socketServer({
        server: http,
        authenticate: () => true,
        accept: 'echo',
        publish: 'tick',
        channels,
        limits: { authTime: NEVER },
      });
      rail.handle('echo', (data) => data);
      await rail.attach(server).ready();
      return {
        publish: (data) => rail.emit('tick', data),
        publishTo: (room, data) => rail.emit(`room.${room}.tick`, data),
        count: () => server.peers.length,
      };
    },
    async connect(url, listener, room, resuming) {
      const rail = new Rail();
      const reconnect = resuming ? { minDelay: NEVER, maxDelay: NEVER } : true;
      const client = socketClient({ url, send: 'echo', receive: 'tick', reconnect, limits: { connectTime: NEVER } });
      rail.on(room === undefined ? 'tick' : `room.${room}.tick`, listener);
      await rail.attach(client).waitFor('rail.socket.open', 60_000);
      if (room !== undefined) await client.join(`room.${room}`);
      return {
        ask: (data) => rail.request('echo', data),
        lost: () => client.state === 'open' && rail.waitFor('rail.socket.close', 60_000),
        resume: () => client.reconnect(),
      };
    },
  },
  'socket.io': {
    serve(http, resuming) {
      const server = new Server(http, {
        transports: ['websocket'],
        // Its own stall must not time its clients out.
        ...(resuming && { connectionStateRecovery: { maxDisconnectionDuration: NEVER }, ...PATIENT }),
      });
      server.on('connection', (socket) => {
        socket.on('echo', (data, reply) => reply(data));
        socket.on('join', (room, reply) => reply(socket.join(`room.${room}`)));
      });
      return {
        publish: (data) => server.emit('tick', data),
        publishTo: (room, data) => server.to(`room.${room}`).emit('tick', data),
        count: () => server.sockets.sockets.size,
      };
    },
    async connect(url, listener, room, resuming) {
      const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: !resuming, timeout: NEVER });
      const next = (event) => new Promise((resolve) => socket.once(event, resolve));
      socket.on('tick', listener);
      await next('connect');
      if (room !== undefined) await socket.emitWithAck('join', room);
      return {
        ask: (data) => socket.emitWithAck('echo', data),
        lost: () => socket.connected && next('disconnect'),
        resume: () => socket.connect(),
      };
    },
  },
};
