-- Each request carries the token on a random line of the file named after `--`.
dofile("report.lua")

local requests = {}

function init(args)
  for token in io.lines(args[1]) do
    wrk.headers["Authorization"] = "Bearer " .. token
    requests[#requests + 1] = wrk.format()
  end
  math.randomseed(1)
end

function request()
  return requests[math.random(#requests)]
end
