-- An audience that watches videos in closed ranges. A viewer picks a title by Zipf
-- popularity and starts at its beginning. After each range it plays on, seeks or
-- leaves, so beginnings are watched most.

local AUDIENCE = 32
local LEAVE, SEEK = 0.3, 0.15
local MIN_RANGE, MAX_RANGE = 100000, 10000000

---@class Viewer
---@field title integer
---@field position integer the next byte that it plays

---Draws an integer from low up to, but not including, high. Each doubling is equally likely.
---@param low integer
---@param high integer
---@return integer
local function log_uniform(low, high)
  return math.min(high - 1, math.floor(low * (high / low) ^ math.random()))
end

---@param seed integer
---@param titles integer
---@param size integer of each title, in bytes
---@return Generator
return function(seed, titles, size)
  math.randomseed(seed)
  ---@type table<integer, Viewer?>
  local seats = {}
  return function()
    local seat = math.random(AUDIENCE)
    local viewer = seats[seat] or { title = log_uniform(1, titles + 1), position = 0 }
    local first = viewer.position
    local last = math.min(first + log_uniform(MIN_RANGE, MAX_RANGE), size) - 1

    local choice = math.random()
    viewer.position = choice < SEEK and math.random(0, size - MIN_RANGE) or last + 1
    local stays = choice < 1 - LEAVE and viewer.position <= size - MIN_RANGE
    seats[seat] = stays and viewer or nil

    local range = string.format("bytes=%d-%d", first, last)
    return wrk.format(nil, "/library/" .. viewer.title .. ".bin", { Range = range })
  end
end
