/** Classifies errors by the fields that drivers, ORMs and the runtime set on them, without importing any library. */
import { constants } from 'node:os';
import { types } from 'node:util';
import { isRailError } from '../../util/errors.js';
import { isRuntimeError } from './runtime-errors.js';

const MAX_CAUSES = 16;

const SYSTEM_CODE = /^(EAI_[A-Z]+|ENOTFOUND|UND_ERR_\w+|ERR_(SOCKET|STREAM|TLS|SSL|HTTP2?)_\w+)$/;
const DATABASE_CODE = /^(SQLITE_|ERR_SQLITE_|PROTOCOL_(CONNECTION|ENQUEUE|SEQUENCE)_|(ORA|NJS|DPI)-\d)/;
const DATABASE_CLASS =
  /^(Sequelize|Prisma|Mongo|Drizzle|TypeORM|Postgres|Sqlite|SQLite|Libsql|NeonDb|Knex|Redis|MSSQL)\w*Error$|^(Database|DB|Sql|MaxRetriesPerRequest)Error$|^DriverException$/;
/** Drivers throw plain errors too, such as 'Connection terminated unexpectedly'. */
const DATABASE_PACKAGE =
  /node_modules[\\/](pg(-\w+)?|postgres|@electric-sql|mysql2?|mariadb|(better-)?sqlite3|tedious|mongodb|mongoose|ioredis|@redis|sequelize|typeorm|drizzle-orm|knex|kysely|@prisma|@mikro-orm)[\\/]/;
/** What ORMs throw when a query that worked found no row. */
const NO_ROW = /NotFound|NoResult|EmptyResult|^P2025$/;
/** What jose throws when a key set cannot be fetched. A key that the set lacks has another code. */
const KEY_SET_CODE = /^ERR_JWKS_(TIMEOUT|INVALID)$/;
/** jsonwebtoken keeps only the message of what its key callback failed with. */
const KEY_CALLBACK =
  /^error in secret or public key callback: (Internal Server|Bad Gateway|Service Unavailable|Gateway Time|Too many|Http Error|socket hang up|(connect|read|getaddrinfo) E)/i;
/** Not 500, which frameworks give to any error that has no status. */
const BUSY_STATUS = [408, 429, 502, 503, 504];
/** What jose, jsonwebtoken, fast-jwt and Firebase throw for a token that has expired or is not valid yet. */
const UNTIMELY_TOKEN =
  /^(ERR_JWT_EXPIRED|TokenExpiredError|NotBeforeError|FAST_JWT_(EXPIRED|INACTIVE)|auth\/.*-expired)$/;

/** Returns the error's name, followed by the names of its class and superclasses. */
function namesOf(error: any): string[] {
  const names = [`${error.name}`];
  for (let each = error; (each = Object.getPrototypeOf(each));) names.push(`${each.constructor?.name}`);
  return names;
}

const codeOf = ({ code }: any): string => (typeof code === 'string' ? code : '');

const isSystem = (error: any): boolean =>
  typeof error.syscall === 'string' ||
  (typeof error.code === 'string' && error.errno !== undefined) ||
  Object.keys(constants.errno).includes(codeOf(error)) ||
  SYSTEM_CODE.test(codeOf(error)) ||
  (error.name === 'TimeoutError' && namesOf(error).includes('DOMException'));

const isDatabase = (error: any): boolean =>
  (typeof error.severity === 'string' && /^[\dA-Z]{5}$/.test(codeOf(error))) ||
  typeof error.sqlState === 'string' ||
  (typeof error.query === 'string' && Array.isArray(error.params)) ||
  DATABASE_CODE.test(codeOf(error)) ||
  namesOf(error).some((name) => DATABASE_CLASS.test(name)) ||
  DATABASE_PACKAGE.test(/^\s+at .*/m.exec(`${error.stack}`)?.[0] ?? '');

/** Node's own errors show their code in brackets. */
const isProgrammingError = (error: any): boolean =>
  isRuntimeError(error) ||
  codeOf(error).endsWith('MODULE_NOT_FOUND') ||
  `${error.stack}`.split('\n', 1)[0]!.includes(`[${error.code}]`);

/**
 * Returns the status in an HTTP client's error (axios, got or ky). The message of such an error may contain the URL.
 */
const responseStatusOf = ({ request, config, response }: any): number | undefined =>
  request || config ? (response?.status ?? response?.statusCode) : undefined;

/** Recognises the errors of `child_process` and execa, whose messages contain the command line. */
const isCommand = (error: any): boolean =>
  typeof error.escapedCommand === 'string' || ('signal' in error && ('cmd' in error || 'pid' in error));

/** Whether an HTTP request failed because the service was down or overloaded. */
const isServiceDown = (error: any): boolean =>
  responseStatusOf(error)! >= 500 ||
  BUSY_STATUS.includes(responseStatusOf(error) ?? error.status ?? error.statusCode) ||
  (error.name === 'TypeError' && error.message === 'fetch failed') ||
  KEY_SET_CODE.test(codeOf(error)) ||
  (error.code === 'ERR_JOSE_GENERIC' && `${error.message}`.includes('JSON Web Key Set')) ||
  error.isEndpointUnavailable === true ||
  error.name === 'JwksRateLimitError' ||
  error.name === 'AuthRetryableFetchError' ||
  KEY_CALLBACK.test(`${error.message}`);

const isInfrastructureError = (error: any): boolean => !isRailError(error) && (isSystem(error) || isDatabase(error));

const isPrivate = (error: any): boolean =>
  isInfrastructureError(error) ||
  (!isRailError(error) && (isProgrammingError(error) || isCommand(error) || !!responseStatusOf(error)));

/** Returns an error together with its causes and aggregated errors. */
function chainOf(error: unknown): any[] {
  const chain = new Set<any>();
  const add = (each: unknown): void => {
    if (each && typeof each === 'object' && chain.size < MAX_CAUSES) chain.add(each);
  };
  add(error);
  for (const { cause, errors } of chain) [cause, ...(Array.isArray(errors) ? errors : [])].forEach(add);
  return [...chain];
}

/** Whether something that the application relies on has failed, so that trying again may help. */
export const isOutage = (error: unknown): boolean =>
  chainOf(error).some((each) =>
    isRailError(each)
      ? each.code === 'TRY_LATER'
      : isServiceDown(each) ||
        (isInfrastructureError(each) && ![codeOf(each), ...namesOf(each)].some((name) => NO_ROW.test(name))),
  );

/** Whether a token was refused only because of the time, which differs between clocks. */
export const isUntimelyToken = (error: unknown): boolean =>
  chainOf(error).some(
    (each) =>
      UNTIMELY_TOKEN.test(codeOf(each)) ||
      UNTIMELY_TOKEN.test(`${each.name}`) ||
      (each.reason === 'check_failed' && (each.claim === 'nbf' || each.claim === 'iat')),
  );

/** Whether an error's message was not written for clients, or quotes the message of such an error. */
export function isInternal(error: any): boolean {
  const isQuoted = ({ message }: any): boolean => !!message && `${error.message}`.includes(message);
  return chainOf(error).some((each) => (each === error || isQuoted(each)) && isPrivate(each));
}

/** Whether a value contains an internal error at any depth. */
export function holdsInternal(value: unknown): boolean {
  const found = new Set<any>([value]);
  for (const each of found) {
    if (!each || typeof each !== 'object' || ArrayBuffer.isView(each)) continue;
    const isError = types.isNativeError(each) || each instanceof Error;
    if (isError && chainOf(each).some(isInternal)) return true;
    for (const part of each instanceof Map || each instanceof Set ? each : Object.values(each)) found.add(part);
  }
  return false;
}
