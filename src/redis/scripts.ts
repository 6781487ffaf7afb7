/** The Lua that Redis runs for writers and readers. Users' text reaches it only as arguments. */
import { VERSION } from './format.js';

/** Starts each script. KEYS[1] is the stream and KEYS[2] its state; ARGV[1] is an epoch to take if there is none. */
export const PRELUDE = `
local stream, state = KEYS[1], KEYS[2]
-- A key of another type fails here, before anything is written.
redis.call('XLEN', stream)
local epoch, last = unpack(redis.call('HMGET', state, 'epoch', 'last'))
if not epoch or not last then
  epoch, last = ARGV[1], '0-0'
  redis.call('HSET', state, 'epoch', epoch, 'last', last)
end
local function tip()
  local entry = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  return entry and entry[1] or '0-0'
end
`;

/** Returns the epoch, the id of Rail's last entry, and that of anyone's last entry. */
export const STATE = `${PRELUDE} return { epoch, last, tip() }`;

export const PAGE_BYTES = 4 * 2 ** 20;

/** Returns the epoch, the id of Rail's last entry, and up to ARGV[3] entries after ARGV[2]: fewer if they are large. */
export const RANGE = `${PRELUDE}
local cursor, limit, page, bytes = ARGV[2], tonumber(ARGV[3]), {}, 0
repeat
  local some = redis.call('XRANGE', stream, '(' .. cursor, '+', 'COUNT', math.min(16, limit - #page))
  for _, entry in ipairs(some) do
    for _, text in ipairs(entry[2]) do bytes = bytes + #text end
    table.insert(page, entry)
    cursor = entry[1]
  end
until #some == 0 or #page >= limit or bytes >= ${PAGE_BYTES}
return { epoch, last, page }`;

/** How long Redis remembers a writer's last batch, in seconds: a longer outage could repeat that one batch. */
const WRITER_MEMORY = 24 * 60 * 60;

/**
 * Appends a batch once, however often it is sent. An entry whose identity was seen lately is left out; identities fill
 * one set and then another, so at least the last `maxLength` are remembered, and at most twice as many and a batch.
 */
export const APPEND = `${PRELUDE}
local writer, seen, older = KEYS[3], KEYS[4], KEYS[5]
-- A script that fails is not undone, so keys of another type must fail before the first entry.
redis.call('SCARD', seen)
redis.call('SCARD', older)
local batch, maxLength = ARGV[2], ARGV[3]
local opening, closing = '${VERSION} ' .. epoch .. ' ', ' ' .. ARGV[4]
if tonumber(batch) > tonumber(redis.call('GET', writer) or 0) then
  for at = 5, #ARGV, 2 do
    local identity = ARGV[at]
    if identity == '' or (redis.call('SISMEMBER', older, identity) == 0 and redis.call('SADD', seen, identity) == 1) then
      last = redis.call('XADD', stream, '*', 'rail', opening .. last .. closing, 'body', ARGV[at + 1])
    end
  end
  redis.call('HSET', state, 'last', last)
  redis.call('SET', writer, batch, 'EX', ${WRITER_MEMORY})
  redis.call('XTRIM', stream, 'MAXLEN', maxLength)
  if redis.call('SCARD', seen) >= tonumber(maxLength) then
    redis.call('UNLINK', older)
    redis.call('RENAME', seen, older)
  end
end
return { epoch, last }`;
