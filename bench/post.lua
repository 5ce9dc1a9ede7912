-- Each request posts the file that is named after `--`.
dofile("report.lua")

function init(args)
  wrk.method = "POST"
  wrk.body = assert(io.open(args[1], "rb")):read("*a")
end
