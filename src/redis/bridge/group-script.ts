/**
 * The Lua script with which a worker polls its consumer group. In one atomic step, it acknowledges the finished events,
 * schedules retries, stores dead letters, renews leases, and takes new events.
 *
 * The group's "place" is the last entry that it has read. Each entry names its predecessor, so comparing that with the
 * place reveals lost entries.
 */
import { GAP_PREVIOUS_ID, type RawEntry } from '../stream/format.js';
import { PRELUDE } from '../stream/scripts.js';

export interface WorkerPoll {
  group: string;
  worker: string;
  /** Where the group starts reading if it has to be created. */
  start: 'now' | 'oldest';
  lease: number;
  tries: number;
  maxLength: number;
  /** How many more events the worker can take. */
  capacity: number;
  /** The ids of the events that succeeded. */
  done: string[];
  /** The events to deliver again, each with a delay in milliseconds and the number of deliveries so far. */
  retry: [id: string, delay: number, tries: number][];
  /** The events to move to the dead-letter stream. */
  dead: [id: string, tries: number, error: string][];
  /** The ids of the running events whose leases are to be renewed. */
  renew: string[];
  /**
   * The reply to the previous poll was lost. Any event that the worker owns but does not list in `renew` is released.
   */
  recover: boolean;
  /** The gap that the worker has announced, which Redis may now delete. */
  announcedGap: string;
  /** Whether to delete the group's consumers that own no events. */
  removeIdleConsumers: boolean;
}

export type WorkerPollResult = [
  epoch: string,
  /** The id of the stream's last entry. */
  tip: string,
  /**
   * A gap's reason and a random id, or an empty string. Redis keeps it until it is announced, because this reply may be
   * lost.
   */
  gap: string,
  taken: [entry: RawEntry, tries: number][],
  deadLetters: [entry: RawEntry, tries: number, error: string][],
];

export const WORKER_POLL = `${PRELUDE}
local poll = cjson.decode(ARGV[2])
local group, worker = poll.group, poll.worker
local placeField, gapField = 'place:' .. group, 'gap:' .. group
local place, gap = unpack(redis.call('HMGET', state, placeField, gapField))
local placeBefore, gapBefore = place, gap
local taken, deadLetters = {}, {}
local function integer(number) return string.format('%d', number) end
local function recordGap(reason) gap = reason .. ' ' .. ARGV[1] end
local function entryAt(id) return redis.call('XRANGE', stream, id, id)[1] end
local function isMine(id) return #redis.call('XPENDING', stream, group, id, id, 1, worker) > 0 end
local function acknowledge(id) redis.call('XACK', stream, group, id) end
-- A retry waits under the consumer 'waiting', so that a worker owns only the events that it is running.
local function retryLater(id, delay, tries)
  redis.call('XCLAIM', stream, group, 'waiting', 0, id, 'IDLE', integer(poll.lease - delay), 'RETRYCOUNT', integer(tries), 'JUSTID')
end
local function moveToDeadLetters(entry, tries, error)
  local fields = { 'group', group, 'entry', entry[1], 'tries', integer(tries), 'error', error }
  for at = 1, math.min(#entry[2], 1000), 2 do
    table.insert(fields, entry[2][at])
    table.insert(fields, entry[2][at + 1])
  end
  redis.call('XADD', KEYS[3], 'MAXLEN', integer(poll.maxLength), '*', unpack(fields))
  acknowledge(entry[1])
  table.insert(deadLetters, { entry, tries, error })
end
if gap == poll.announcedGap then gap = false end

if redis.pcall('XPENDING', stream, group, '-', '+', 1).err then
  local from = poll.start == 'now' and '$' or '0'
  if place then
    recordGap('group')
    from = string.match(place, ' (.*)') or '0'
  else
    place = poll.start == 'now' and epoch .. ' ' .. last or ''
  end
  redis.call('XGROUP', 'CREATE', stream, group, from, 'MKSTREAM')
end

for _, id in ipairs(poll.done) do acknowledge(id) end
for _, item in ipairs(poll.dead) do
  local entry = isMine(item[1]) and entryAt(item[1])
  if entry then moveToDeadLetters(entry, item[2], item[3]) end
end
-- XCLAIM silently drops a trimmed entry. Such an entry is left until its lease expires, and then causes a gap.
for _, item in ipairs(poll.retry) do
  if isMine(item[1]) and entryAt(item[1]) then retryLater(unpack(item)) end
end
local running = {}
for _, id in ipairs(poll.renew) do
  running[id] = true
  if isMine(id) and entryAt(id) then redis.call('XCLAIM', stream, group, worker, 0, id, 'JUSTID') end
end
if poll.recover then
  for _, held in ipairs(redis.call('XPENDING', stream, group, '-', '+', integer(2 ^ 31 - 1), worker)) do
    if not running[held[1]] and entryAt(held[1]) then retryLater(held[1], 0, held[4] - 1) end
  end
end

if poll.capacity > 0 then
  for _, stale in ipairs(redis.call('XPENDING', stream, group, 'IDLE', integer(poll.lease), '-', '+', integer(poll.capacity))) do
    local id, tries = stale[1], stale[4]
    local entry = entryAt(id)
    if not entry then
      recordGap('trimmed')
      acknowledge(id)
    elseif tries >= poll.tries then
      moveToDeadLetters(entry, tries, 'Its worker went silent')
    else
      redis.call('XCLAIM', stream, group, worker, 0, id)
      table.insert(taken, { entry, tries + 1 })
    end
  end
end

local capacity = poll.capacity - #taken
if capacity > 0 then
  local read = redis.call('XREADGROUP', 'GROUP', group, worker, 'COUNT', integer(capacity), 'STREAMS', stream, '>')
  local entries = read and read[1][2] or {}
  local function checkContinuity(ofEpoch, before)
    if not place or place == '' or place == ofEpoch .. ' ' .. before then return end
    recordGap(string.match(place, '^%x*') == ofEpoch and 'trimmed' or 'reset')
  end
  for _, entry in ipairs(entries) do
    local header = entry[2][1] == 'rail' and entry[2][2] or ''
    local ofEpoch, before = string.match(header, '^%d+ (%x+) (%d+%-%d+) ')
    if ofEpoch then
      checkContinuity(ofEpoch, before == '${GAP_PREVIOUS_ID}' and string.match(header, ' (%d+%-%d+)$') or before)
      place = ofEpoch .. ' ' .. entry[1]
    end
    table.insert(taken, { entry, 1 })
  end
  if #entries < capacity then
    checkContinuity(epoch, last)
    place = epoch .. ' ' .. last
  end
end

if poll.removeIdleConsumers then
  for _, other in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
    if other[4] == 0 then redis.call('XGROUP', 'DELCONSUMER', stream, group, other[2]) end
  end
end
if place ~= placeBefore then redis.call('HSET', state, placeField, place) end
if gap ~= gapBefore then
  if gap then redis.call('HSET', state, gapField, gap) else redis.call('HDEL', state, gapField) end
end
return { epoch, tip(), gap or '', taken, deadLetters }`;
