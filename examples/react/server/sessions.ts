/** Cookie sign-in. The browser sends the cookie with the WebSocket's upgrade request, as with any other request. */
import type { IncomingMessage } from 'node:http';
import { eq } from 'drizzle-orm';
import { Hono } from 'hono';
import { deleteCookie, setCookie } from 'hono/cookie';
import { csrf } from 'hono/csrf';
import { parse } from 'hono/utils/cookie';
import type { SocketServer } from 'rail-bus/socket/server';
import { z } from 'zod';
import { db, sessions, users } from './database.js';

export interface User {
  id: number;
  token: string;
}

declare module 'rail-bus/socket/server' {
  interface SocketTypes {
    user: User;
  }
}

const COOKIE = 'tracker_session';

async function userOf(cookies = ''): Promise<User | undefined> {
  const token = z.uuid().safeParse(parse(cookies)[COOKIE]).data;
  if (!token) return;
  const [user] = await db
    .select({ id: sessions.userId, token: sessions.token })
    .from(sessions)
    .where(eq(sessions.token, token));
  return user;
}

export const authenticate = (_credentials: unknown, request: IncomingMessage) => userOf(request.headers.cookie);

export const sessionRoutes = (sockets: SocketServer<User>) =>
  new Hono()
    .use(csrf())
    .get('/accounts', async (context) => context.json(await db.select().from(users).orderBy(users.id)))
    .post('/sign-in', async (context) => {
      // A real application checks a password here.
      const { name } = await context.req.parseBody();
      const [user] = await db
        .select()
        .from(users)
        .where(eq(users.name, `${name}`));
      if (!user) return context.text('There is no such account.', 401);
      const [session] = await db.insert(sessions).values({ userId: user.id }).returning();
      setCookie(context, COOKIE, session!.token, { httpOnly: true, sameSite: 'Lax' });
      return context.redirect('/', 303);
    })
    .post('/sign-out', async (context) => {
      const token = (await userOf(context.req.header('cookie')))?.token;
      if (token) await db.delete(sessions).where(eq(sessions.token, token));
      // The session's other tabs are still connected.
      for (const peer of sockets.peers) if (peer.user.token === token) peer.close('Signed out');
      deleteCookie(context, COOKIE);
      return context.redirect('/', 303);
    });
