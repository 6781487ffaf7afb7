// Signed tokens that expire. An application would use its own, or a JWT library.
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';

const secret = randomBytes(32);

const signatureOf = (claims) => createHmac('sha256', secret).update(claims).digest('base64url');

export function sign(user, lifetime) {
  const claims = Buffer.from(JSON.stringify({ ...user, expiresAt: Date.now() + lifetime })).toString('base64url');
  return `${claims}.${signatureOf(claims)}`;
}

/** The user, if the token is genuine and has not expired. */
export function verify(token) {
  const [claims, signature = ''] = typeof token === 'string' ? token.split('.') : [''];
  const [given, wanted] = [signature, signatureOf(claims)].map((text) => Buffer.from(text));
  if (given.length !== wanted.length || !timingSafeEqual(given, wanted)) return;
  const user = JSON.parse(Buffer.from(claims, 'base64url'));
  return user.expiresAt > Date.now() && user;
}
