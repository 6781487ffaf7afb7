/** The Lua that a worker runs: one atomic turn in which it settles, renews and takes events. */
import { BREAK, type RawEntry } from '../stream/format.js';
import { PRELUDE } from '../stream/scripts.js';

export interface Turn {
  group: string;
  worker: string;
  /** Where the group begins if it is not there. */
  start: 'now' | 'oldest';
  lease: number;
  tries: number;
  maxLength: number;
  /** How many events the worker can take. */
  room: number;
  done: string[];
  /** Ids, with the milliseconds until each may be taken again and the deliveries that count against it. */
  back: [id: string, delay: number, tries: number][];
  dead: [id: string, tries: number, error: string][];
  renew: string[];
  /** Whether the last answer was lost. Then `renew` is all that the worker has, and the rest never reached it. */
  recover: boolean;
  /** The gap that the worker has announced, which Redis may now forget. */
  told: string;
  /** Whether to forget the workers that hold nothing. */
  tidy: boolean;
}

export type Outcome = [
  epoch: string,
  /** The id of the stream's last entry. */
  tip: string,
  /** A reason and a mark, or nothing. It is kept until it is announced, since this answer may be lost. */
  gap: string,
  taken: [entry: RawEntry, tries: number][],
  buried: [entry: RawEntry, tries: number, error: string][],
];

export const TURN = `${PRELUDE}
local turn = cjson.decode(ARGV[2])
local group, worker = turn.group, turn.worker
local placeField, gapField = 'place:' .. group, 'gap:' .. group
local place, gap = unpack(redis.call('HMGET', state, placeField, gapField))
local placeBefore, gapBefore = place, gap
local taken, buried = {}, {}
local function whole(number) return string.format('%d', number) end
local function lose(reason) gap = reason .. ' ' .. ARGV[1] end
local function entryAt(id) return redis.call('XRANGE', stream, id, id)[1] end
local function isMine(id) return #redis.call('XPENDING', stream, group, id, id, 1, worker) > 0 end
local function finish(id) redis.call('XACK', stream, group, id) end
-- Under a name that is no worker's, so that a worker owns only what it should be running.
local function giveBack(id, delay, tries)
  redis.call('XCLAIM', stream, group, 'waiting', 0, id, 'IDLE', whole(turn.lease - delay), 'RETRYCOUNT', whole(tries), 'JUSTID')
end
local function bury(entry, tries, error)
  local fields = { 'group', group, 'entry', entry[1], 'tries', whole(tries), 'error', error }
  for at = 1, math.min(#entry[2], 1000), 2 do
    table.insert(fields, entry[2][at])
    table.insert(fields, entry[2][at + 1])
  end
  redis.call('XADD', KEYS[3], 'MAXLEN', whole(turn.maxLength), '*', unpack(fields))
  finish(entry[1])
  table.insert(buried, { entry, tries, error })
end
if gap == turn.told then gap = false end

if redis.pcall('XPENDING', stream, group, '-', '+', 1).err then
  local from = turn.start == 'now' and '$' or '0'
  if place then
    lose('group')
    from = string.match(place, ' (.*)') or '0'
  else
    place = turn.start == 'now' and epoch .. ' ' .. last or ''
  end
  redis.call('XGROUP', 'CREATE', stream, group, from, 'MKSTREAM')
end

for _, id in ipairs(turn.done) do finish(id) end
for _, item in ipairs(turn.dead) do
  local entry = isMine(item[1]) and entryAt(item[1])
  if entry then bury(entry, item[2], item[3]) end
end
-- Claiming a trimmed entry would drop it in silence, so that one is left for its lease to run out.
for _, item in ipairs(turn.back) do
  if isMine(item[1]) and entryAt(item[1]) then giveBack(unpack(item)) end
end
local running = {}
for _, id in ipairs(turn.renew) do
  running[id] = true
  if isMine(id) and entryAt(id) then redis.call('XCLAIM', stream, group, worker, 0, id, 'JUSTID') end
end
if turn.recover then
  for _, held in ipairs(redis.call('XPENDING', stream, group, '-', '+', whole(2 ^ 31 - 1), worker)) do
    if not running[held[1]] and entryAt(held[1]) then giveBack(held[1], 0, held[4] - 1) end
  end
end

if turn.room > 0 then
  for _, stale in ipairs(redis.call('XPENDING', stream, group, 'IDLE', whole(turn.lease), '-', '+', whole(turn.room))) do
    local id, tries = stale[1], stale[4]
    local entry = entryAt(id)
    if not entry then
      lose('trimmed')
      finish(id)
    elseif tries >= turn.tries then
      bury(entry, tries, 'Its worker went silent')
    else
      redis.call('XCLAIM', stream, group, worker, 0, id)
      table.insert(taken, { entry, tries + 1 })
    end
  end
end

local room = turn.room - #taken
if room > 0 then
  local read = redis.call('XREADGROUP', 'GROUP', group, worker, 'COUNT', whole(room), 'STREAMS', stream, '>')
  local entries = read and read[1][2] or {}
  local function expect(ofEpoch, before)
    if not place or place == '' or place == ofEpoch .. ' ' .. before then return end
    lose(string.match(place, '^%x*') == ofEpoch and 'trimmed' or 'reset')
  end
  for _, entry in ipairs(entries) do
    local header = entry[2][1] == 'rail' and entry[2][2] or ''
    local ofEpoch, before = string.match(header, '^%d+ (%x+) (%d+%-%d+) ')
    if ofEpoch then
      expect(ofEpoch, before == '${BREAK}' and string.match(header, ' (%d+%-%d+)$') or before)
      place = ofEpoch .. ' ' .. entry[1]
    end
    table.insert(taken, { entry, 1 })
  end
  if #entries < room then
    expect(epoch, last)
    place = epoch .. ' ' .. last
  end
end

if turn.tidy then
  for _, other in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
    if other[4] == 0 then redis.call('XGROUP', 'DELCONSUMER', stream, group, other[2]) end
  end
end
if place ~= placeBefore then redis.call('HSET', state, placeField, place) end
if gap ~= gapBefore then
  if gap then redis.call('HSET', state, gapField, gap) else redis.call('HDEL', state, gapField) end
end
return { epoch, tip(), gap or '', taken, buried }`;
