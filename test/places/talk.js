/** What each environment has to do: a request and an event, with data that plain JSON or ASCII cannot hold. */
export async function talk({ Rail, RailError, socketClient }, url) {
  const rail = new Rail().attach(socketClient({ url, auth: 'ann', send: 'up.*', receive: 'down.*' }));
  await rail.ready();
  const patiently = { timeout: 60_000 };
  const pushed = rail.waitFor('down.echo', 60_000);
  const reply = await rail.request('up.echo', { text: 'é', at: new Date(7), bytes: Uint8Array.of(8) }, patiently);
  const error = await rail.request('up.nothing', {}, patiently).catch((cause) => cause);
  const seen = [reply.text, reply.at.getTime(), (await pushed).bytes[0], error.code, error instanceof RailError];
  await rail.close();
  return seen;
}
