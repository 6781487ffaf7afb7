/** The Lua that Redis runs for writers and readers. Users' text reaches it only as arguments. */
import { BREAK, VERSION } from './format.js';

/**
 * Starts each script. KEYS[1] is the stream and KEYS[2] its state; ARGV[1] is an epoch to take if a new one is due.
 * One is due whenever another Redis process has the data: a snapshot or a replica looks whole, whatever it lacks.
 */
export const PRELUDE = `
local stream, state = KEYS[1], KEYS[2]
-- A key of another type fails here, before anything is written.
redis.call('XLEN', stream)
local epoch, last, run = unpack(redis.call('HMGET', state, 'epoch', 'last', 'run'))
if not epoch or not last then
  epoch, last = ARGV[1], '0-0'
  redis.call('HSET', state, 'epoch', epoch, 'last', last)
end
if isNewLink or not run then
  local info = redis.pcall('INFO', 'server')
  local running = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or run or ''
  if running ~= run then
    if run and run ~= '' then epoch = ARGV[1] end
    -- A full Redis lets a script write once it has deleted.
    redis.call('HDEL', state, 'run')
    redis.call('HSET', state, 'epoch', epoch, 'run', running)
  end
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

/** For a writer, whose ARGV[2] is `maxLength`. It comes before any write, which a full Redis would refuse. */
const SHRINK = `
local maxLength = ARGV[2]
if redis.call('XLEN', stream) > tonumber(maxLength) then redis.call('XTRIM', stream, 'MAXLEN', maxLength) end
`;

/** Returns the mark that is named ARGV[3], as its term, a space and its position. */
export const READ_MARK = `${PRELUDE} return redis.call('HGET', state, 'mark:' .. ARGV[3]) or ''`;

/** Sets that mark to ARGV[5], unless it has another term than ARGV[4], and returns it. */
export const WRITE_MARK = `${PRELUDE}${SHRINK}
local field = 'mark:' .. ARGV[3]
local mark = redis.call('HGET', state, field)
if mark and (mark == ARGV[5] or string.match(mark, '^%S*') ~= ARGV[4]) then return mark end
redis.call('HSET', state, field, ARGV[5])
return ARGV[5]`;

/** How long Redis remembers a writer's last batch, in seconds: a longer outage could repeat that one batch. */
const WRITER_MEMORY = 24 * 60 * 60;

/**
 * Appends a batch once, however often it is sent. An entry whose identity was seen lately is left out; identities fill
 * one set and then another, so at least the last `maxLength` are remembered, and at most twice as many and a batch.
 * An identity that starts with '!' is a gap's.
 */
export const APPEND = `${PRELUDE}${SHRINK}
local writer, seen, older = KEYS[3], KEYS[4], KEYS[5]
-- A script that fails is not undone, so keys of another type must fail before the first entry.
redis.call('SCARD', seen)
redis.call('SCARD', older)
local batch = ARGV[3]
local opening, closing = '${VERSION} ' .. epoch .. ' ', ' ' .. ARGV[4]
if tonumber(batch) > tonumber(redis.call('GET', writer) or 0) then
  for at = 5, #ARGV, 2 do
    local identity = ARGV[at]
    local breaks = string.byte(identity) == ${'!'.charCodeAt(0)}
    if identity == '' or (redis.call('SISMEMBER', older, identity) == 0 and redis.call('SADD', seen, identity) == 1) then
      local header = breaks and opening .. '${BREAK}' .. closing .. ' ' .. last or opening .. last .. closing
      last = redis.call('XADD', stream, '*', 'rail', header, 'body', ARGV[at + 1])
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
