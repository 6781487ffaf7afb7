/** The Lua scripts for writers and readers. Text from users reaches them only as arguments, never as code. */
import { GAP_PREVIOUS_ID, VERSION } from './format.js';

/**
 * The start of every script. KEYS[1] is the stream, KEYS[2] is its state hash, and ARGV[1] is a fresh random epoch.
 *
 * The stream takes the fresh epoch whenever Redis's `run_id` has changed, because data from a snapshot or a replica
 * looks complete even if its last writes are missing.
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
if isNewConnection or not run then
  local info = redis.pcall('INFO', 'server')
  local running = type(info) == 'string' and string.match(info, 'run_id:(%x+)') or run or ''
  if running ~= run then
    if run and run ~= '' then epoch = ARGV[1] end
    -- When Redis is out of memory, it lets a script write only if the script's first write was a deletion.
    redis.call('HDEL', state, 'run')
    redis.call('HSET', state, 'epoch', epoch, 'run', running)
  end
end
local function tip()
  local entry = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  return entry and entry[1] or '0-0'
end
`;

/** Returns the epoch, the id of the last entry that Rail wrote, and the id of the stream's last entry. */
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

/**
 * Trims the stream to ARGV[2], the `maxLength`. This comes first, because Redis refuses other writes when it is out of
 * memory.
 */
const SHRINK = `
local maxLength = ARGV[2]
if redis.call('XLEN', stream) > tonumber(maxLength) then redis.call('XTRIM', stream, 'MAXLEN', maxLength) end
`;

/** Returns the checkpoint named ARGV[3], as its term, a space and its position. */
export const READ_CHECKPOINT = `${PRELUDE} return redis.call('HGET', state, 'mark:' .. ARGV[3]) or ''`;

/** Sets checkpoint ARGV[3] to ARGV[5], unless its stored term differs from ARGV[4]. Returns the stored checkpoint. */
export const WRITE_CHECKPOINT = `${PRELUDE}${SHRINK}
local field = 'mark:' .. ARGV[3]
local checkpoint = redis.call('HGET', state, field)
if checkpoint and (checkpoint == ARGV[5] or string.match(checkpoint, '^%S*') ~= ARGV[4]) then return checkpoint end
redis.call('HSET', state, field, ARGV[5])
return ARGV[5]`;

/**
 * How long Redis remembers a writer's last batch number, in seconds. After a longer outage, that batch could be stored
 * twice.
 */
const WRITER_MEMORY = 24 * 60 * 60;

/**
 * Appends a batch. The batch number makes it safe to send the same batch again.
 *
 * An entry whose identity was seen recently is skipped. Identities are kept in two sets that rotate, so Redis remembers
 * at least the last `maxLength`, and at most twice that plus one batch. The identity of a gap starts with '!'.
 */
export const APPEND = `${PRELUDE}${SHRINK}
local writer, seen, older = KEYS[3], KEYS[4], KEYS[5]
-- Redis does not roll back a failed script, so a key of the wrong type must fail before the first XADD.
redis.call('SCARD', seen)
redis.call('SCARD', older)
local batch = ARGV[3]
local opening, closing = '${VERSION} ' .. epoch .. ' ', ' ' .. ARGV[4]
if tonumber(batch) > tonumber(redis.call('GET', writer) or 0) then
  for at = 5, #ARGV, 2 do
    local identity = ARGV[at]
    local isGap = string.byte(identity) == ${'!'.charCodeAt(0)}
    if identity == '' or (redis.call('SISMEMBER', older, identity) == 0 and redis.call('SADD', seen, identity) == 1) then
      local header = isGap and opening .. '${GAP_PREVIOUS_ID}' .. closing .. ' ' .. last or opening .. last .. closing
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

/**
 * Updates the session hash KEYS[3], and keeps it for ARGV[2] milliseconds. Each further three arguments are 'set' or
 * 'delete', a field and its value.
 */
export const SAVE_SESSION = `${PRELUDE}
for at = 3, #ARGV, 3 do
  if ARGV[at] == 'set' then
    redis.call('HSET', KEYS[3], ARGV[at + 1], ARGV[at + 2])
  else
    redis.call('HDEL', KEYS[3], ARGV[at + 1])
  end
end
return redis.call('PEXPIRE', KEYS[3], ARGV[2])`;

/** Returns the session hash KEYS[3] as a flat list of fields and values. */
export const LOAD_SESSION = `${PRELUDE} return redis.call('HGETALL', KEYS[3])`;
