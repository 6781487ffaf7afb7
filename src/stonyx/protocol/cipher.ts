/** Stonyx's encrypted frames: AES-256-GCM, laid out as 12 bytes of IV, 16 of tag, then the ciphertext. */
import { RailError } from '../../index.js';

export const KEY_BYTES = 32;
const IV_END = 12;
const TAG_BYTES = 16;
const ALGORITHM = 'aes-256-gcm';
const SALT = 'stonyx-sockets';
const COSTS = { N: 16384, r: 8, p: 1 };

/** What encryption adds to the size of a message. */
export const HEADER_BYTES = IV_END + TAG_BYTES;

/** An encryption key. `open` fails on a frame that was not sealed with the same key. */
export interface CipherKey {
  seal(plain: Uint8Array): Uint8Array | Promise<Uint8Array>;
  open(frame: Uint8Array): Uint8Array | Promise<Uint8Array>;
}

export interface Cipher {
  /** Derives the global key, which encrypts the authentication exchange. */
  derive(authKey: string): Promise<Uint8Array>;
  key(bytes: Uint8Array): CipherKey;
}

/** The part of Node's crypto module that is used. */
export interface NodeCrypto {
  randomBytes(size: number): Uint8Array;
  scrypt(...args: any[]): void;
  createCipheriv(...args: any[]): any;
  createDecipheriv(...args: any[]): any;
}

function join(...parts: Uint8Array[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** A cipher on Node's crypto module. Its keys work synchronously, which the server relies on. */
export const nodeCipher = (crypto: NodeCrypto) => ({
  derive: (authKey: string) =>
    new Promise<Uint8Array>((resolve, reject) =>
      crypto.scrypt(authKey, SALT, KEY_BYTES, COSTS, (error: unknown, key: Uint8Array) =>
        error ? reject(error) : resolve(key),
      ),
    ),
  key: (bytes: Uint8Array) => ({
    seal(plain: Uint8Array): Uint8Array {
      const iv = crypto.randomBytes(IV_END);
      const cipher = crypto.createCipheriv(ALGORITHM, bytes, iv);
      const body = [cipher.update(plain), cipher.final()];
      return join(iv, cipher.getAuthTag(), ...body);
    },
    open(frame: Uint8Array): Uint8Array {
      // Without a stated length Node takes a shorter tag, which is easier to forge.
      const decipher = crypto.createDecipheriv(ALGORITHM, bytes, frame.subarray(0, IV_END), {
        authTagLength: TAG_BYTES,
      });
      decipher.setAuthTag(frame.subarray(IV_END, HEADER_BYTES));
      return join(decipher.update(frame.subarray(HEADER_BYTES)), decipher.final());
    },
  }),
});

/** WebCrypto has no scrypt, and keeps the tag after the ciphertext. */
export const webCipher = (crypto: Crypto): Cipher => ({
  async derive(authKey) {
    const { scryptAsync } = await import('@noble/hashes/scrypt.js');
    return scryptAsync(authKey, SALT, { ...COSTS, dkLen: KEY_BYTES });
  },
  key(bytes) {
    const key = crypto.subtle.importKey('raw', join(bytes), 'AES-GCM', false, ['encrypt', 'decrypt']);
    return {
      async seal(plain) {
        const iv = crypto.getRandomValues(new Uint8Array(IV_END));
        const sealed = new Uint8Array(await crypto.subtle.encrypt({ name: 'AES-GCM', iv }, await key, join(plain)));
        return join(iv, sealed.subarray(-TAG_BYTES), sealed.subarray(0, -TAG_BYTES));
      },
      async open(frame) {
        const iv = join(frame.subarray(0, IV_END));
        const sealed = join(frame.subarray(HEADER_BYTES), frame.subarray(IV_END, HEADER_BYTES));
        return new Uint8Array(await crypto.subtle.decrypt({ name: 'AES-GCM', iv }, await key, sealed));
      },
    };
  },
});

/**
 * Prefers Node's crypto module, and falls back to WebCrypto. The module is looked up at run time, because an import
 * would fail in a browser.
 */
export function platformCipher(given: NodeCrypto | undefined): Cipher {
  const { process, crypto } = globalThis as {
    process?: { getBuiltinModule?(name: string): NodeCrypto };
    crypto?: Crypto;
  };
  const node = given ?? process?.getBuiltinModule?.('crypto');
  if (node) return nodeCipher(node);
  if (crypto?.subtle) return webCipher(crypto);
  throw new RailError(
    'NO_CRYPTO',
    "Encryption needs AES-GCM. Serve the page over HTTPS or from localhost; on Node 18 or older, pass Node's crypto module as the option 'crypto'",
  );
}
