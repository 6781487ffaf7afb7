/** Turns HTTP routes into requests on a bus. It knows nothing of the modules that answer them. */
import { getConnInfo } from '@hono/node-server/conninfo';
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { RailError } from 'rail-bus';

const MAX_BODY = 64 * 1024;

const STATUSES = new Map([
  ['BAD_BODY', 400],
  ['NOT_FOUND', 404],
  ['CONFLICT', 409],
  ['TOO_LARGE', 413],
  ['INVALID_PAYLOAD', 422],
  ['RATE_LIMITED', 429],
  ['NO_RESPONDER', 503],
  ['TIMEOUT', 504],
]);

function refuse(code, message) {
  throw new RailError(code, message);
}

async function bodyOf(request) {
  const text = await request.text();
  if (!text) return {};
  try {
    const body = JSON.parse(text);
    if (body && typeof body === 'object' && !Array.isArray(body)) return body;
  } catch {
    // Refused below: the parser's message would quote the body.
  }
  refuse('BAD_BODY', 'The body must be a JSON object');
}

/** `routes` maps `'METHOD /path/:parameter'` to an event. `timeout` is in milliseconds. */
export function gateway(rail, routes, { timeout = 5000 } = {}) {
  const app = new Hono();
  app.use(bodyLimit({ maxSize: MAX_BODY, onError: () => refuse('TOO_LARGE', `The body is over ${MAX_BODY} bytes`) }));

  for (const [route, event] of Object.entries(routes)) {
    const [method, path] = route.split(' ');
    app.on(method, path, async (c) => {
      // The path comes last, so that a body cannot name another resource than its URL does.
      const data = { ...c.req.query(), ...(await bodyOf(c.req)), ...c.req.param() };
      const context = { origin: 'gateway', peer: { id: getConnInfo(c).remote.address } };
      const reply = await rail.request(event, data, { context, timeout });
      return reply === undefined ? c.body(null, 204) : c.json(reply, method === 'POST' ? 201 : 200);
    });
  }

  app.notFound((c) => c.json({ code: 'NOT_FOUND', message: 'There is no such route' }, 404));
  app.onError((error, c) => {
    const { code, message, issues, retryAfter } = error;
    if (!STATUSES.has(code)) {
      // Its message is for the log, not for the caller.
      rail.reportError('gateway', `${c.req.method} ${c.req.path}`, error);
      return c.json({ code: 'INTERNAL', message: 'Something went wrong' }, 500);
    }
    if (retryAfter) c.header('Retry-After', String(Math.ceil(retryAfter / 1000)));
    return c.json({ code, message, issues }, STATUSES.get(code));
  });
  return app;
}
