/** The status events, which are those of Rail's own sockets. */
export {};

declare module '../index.js' {
  interface RailEvents {
    'rail.socket.open': { resumed: boolean };
    'rail.socket.close': { code: number; reason: string };
    'rail.socket.gap': { reason: string };
    'rail.socket.join': { peerId: string };
    'rail.socket.leave': { peerId: string };
  }
}
