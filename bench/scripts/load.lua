-- The wrk script for every scenario. Its arguments, after "--", are one of:
--
--   same            one request, over and over
--   pipeline DEPTH  DEPTH copies of it in each write
--   post SIZE       one POST of SIZE bytes, over and over
--   unique START    a new URL each time, numbered upwards from START
--   zipf KEYS       URLs numbered 1 to KEYS, with Zipf popularity (exponent 1)
--   variants COUNT  one URL, with COUNT values of X-Variant in turn
--   viewer SEED TITLES SIZE
--                   ranges of TITLES videos of SIZE bytes; see viewer.lua

---@alias Generator fun(): string

---@class Errors
---@field connect integer
---@field read integer
---@field write integer
---@field timeout integer
---@field status integer responses with a status above 399

---@class Summary
---@field duration integer microseconds
---@field requests integer
---@field bytes integer
---@field errors Errors

---@class Stats
---@field percentile fun(self: Stats, percent: number): integer

---Formats the request once, since wrk shares its core with the origin.
---@return string before the bytes up to the key's number
---@return string after the bytes that follow it
local function split_at_key()
  return wrk.format(nil, wrk.path .. "?key=@"):match("^(.-)@(.*)$")
end

---@type table<string, fun(...: integer): Generator?>
local modes = {}

---Without a generator wrk sends a fixed request and never calls into Lua.
---@return nil
function modes.same()
  return nil
end

---@param size integer
---@return nil
function modes.post(size)
  wrk.method, wrk.body = "POST", ("v"):rep(size)
  return nil
end

---@param depth integer
---@return Generator
function modes.pipeline(depth)
  local batch = wrk.format():rep(depth)
  return function()
    return batch
  end
end

---@param key integer
---@return Generator
function modes.unique(key)
  local before, after = split_at_key()
  return function()
    key = key + 1
    return before .. key .. after
  end
end

---Key k is drawn in proportion to log(1 + 1/k), the continuous form of 1/k,
---which needs no table.
---@param keys integer
---@return Generator
function modes.zipf(keys)
  local before, after = split_at_key()
  local span = math.log(keys + 1)
  math.randomseed(1)
  return function()
    return before .. math.min(keys, math.floor(math.exp(math.random() * span))) .. after
  end
end

---@param count integer
---@return Generator
function modes.variants(count)
  local requests, turn = {}, 0
  for variant = 0, count - 1 do
    requests[variant] = wrk.format(nil, nil, { Host = wrk.headers.Host, ["X-Variant"] = tostring(variant) })
  end
  return function()
    turn = (turn + 1) % count
    return requests[turn]
  end
end

modes.viewer = require("viewer")

---@param args string[]
function init(args)
  local mode = assert(modes[args[1]], "the first argument must be same, post, pipeline, unique, zipf, variants or viewer")
  request = mode(tonumber(args[2]) or 0, tonumber(args[3]) or 0, tonumber(args[4]) or 0)
end

---Prints exact figures for the runner; wrk's own report rounds them.
---@param summary Summary
---@param latency Stats
function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    "result: microseconds=%.0f requests=%.0f bytes=%.0f p50=%.0f p99=%.0f socket_errors=%.0f bad_statuses=%.0f",
    summary.duration, summary.requests, summary.bytes, latency:percentile(50), latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.timeout, errors.status))
end
