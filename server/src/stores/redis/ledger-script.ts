/**
 * The ledger is the shared counter with its stamps: a hash of state, and a sorted set of tags by stamp. Both are in one
 * cluster slot. Whenever it may have lost an invalidation it starts a new epoch, which ends every fragment:
 * - either key is gone (eviction, a flush, an empty restart);
 * - the replication id has changed (a restart from a snapshot, a promoted replica);
 * - an announced write was never settled (its writer died).
 */
export const LEDGER_SCRIPT = `
local state, stamps = KEYS[1], KEYS[2]
local action = ARGV[1]

local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000), time[1] .. '.' .. time[2]
end

-- A full Redis refuses a script's first write only if it may take memory. This one cannot, and admits the rest.
local function admitWrites() redis.call('HDEL', state, '') end

local info = redis.pcall('INFO', 'replication')
local history = ''
if type(info) == 'string' then
  if string.find(info, 'role:slave', 1, true) then return redis.error_reply('READONLY This Redis is a replica.') end
  local at = string.find(info, 'master_replid:', 1, true)
  if at then history = string.sub(info, at + 14, at + 53) end
end

if action == 'stamp' then
  admitWrites()
  for _, id in ipairs(cjson.decode(ARGV[2])) do redis.call('HDEL', state, 'write:' .. id) end
end

local fields, known, abandoned = redis.call('HGETALL', state), {}, {}
for i = 1, #fields, 2 do
  known[fields[i]] = fields[i + 1]
  if string.sub(fields[i], 1, 6) == 'write:' and tonumber(fields[i + 1]) < now() then
    abandoned[#abandoned + 1] = fields[i]
  end
end

local epoch, sequence, floor = known.epoch, tonumber(known.sequence), tonumber(known.floor)
local intact = epoch and sequence and floor and redis.pcall('ZSCORE', stamps, '') == 'inf'
if not intact or known.history ~= history or #abandoned > 0 then
  admitWrites()
  for _, field in ipairs(abandoned) do redis.call('HDEL', state, field) end
  local _, moment = now()
  epoch, sequence, floor = moment .. '-' .. string.sub(history, 1, 8), 0, 0
  redis.call('UNLINK', stamps)
  -- The empty tag keeps the set in existence, so that its absence means loss.
  redis.call('ZADD', stamps, '+inf', '')
  redis.call('HSET', state, 'epoch', epoch, 'sequence', 0, 'floor', 0, 'history', history)
end

if action == 'announce' then
  admitWrites()
  redis.call('HSET', state, 'write:' .. ARGV[2], now() + ARGV[3])
elseif action == 'stamp' and #ARGV > 3 then
  -- Each tag takes a number of its own, so that readers can page by stamp.
  local scored = {}
  for i = 4, #ARGV do
    sequence = sequence + 1
    scored[#scored + 1] = sequence
    scored[#scored + 1] = ARGV[i]
  end
  redis.call('ZADD', stamps, unpack(scored))
  local excess = redis.call('ZCARD', stamps) - 1 - tonumber(ARGV[3])
  if excess > 0 then
    floor = tonumber(redis.call('ZRANGE', stamps, excess - 1, excess - 1, 'WITHSCORES')[2])
    redis.call('ZREMRANGEBYRANK', stamps, 0, excess - 1)
  end
  redis.call('HSET', state, 'sequence', sequence, 'floor', floor)
elseif action == 'read' then
  local seen = ARGV[2] == epoch and tonumber(ARGV[3]) or 0
  local page = {}
  if seen < sequence then
    page = redis.call('ZRANGEBYSCORE', stamps, seen + 1, sequence, 'WITHSCORES', 'LIMIT', 0, ARGV[4])
  end
  return { epoch, sequence, floor, history == '' and 0 or 1, page }
end
return 1
`;
