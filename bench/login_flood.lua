-- Wrong passwords for ever new names, each from a new address.
local count = 0

function request()
  count = count + 1
  local address = string.format("10.%d.%d.%d", math.floor(count / 65536) % 256, math.floor(count / 256) % 256, count % 256)
  local body = string.format('{"username": "user%d", "password": "not the password"}', count)
  return wrk.format("POST", nil, { ["X-Forwarded-For"] = address }, body)
end
