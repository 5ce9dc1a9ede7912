-- Prints the totals on one line, for load.py.
function done(summary, latency)
  local e = summary.errors
  local errors = e.connect + e.read + e.write + e.status + e.timeout
  print("REPORT", summary.requests, string.format("%.0f", summary.bytes), summary.duration, latency:percentile(99), errors)
end
