-- For wrk: cached authorizations, from each device of a file in turn. See plays.py.
local requests, turn = {}, 0

function init(args)
  for device in io.lines(args[1]) do
    wrk.headers["AP-Device-Identifier"] = device
    requests[#requests + 1] = wrk.format("POST", nil, nil, '{"resources":["News 24"]}')
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"answers":%d,"seconds":%f,"errors":%d,"p50":%f,"p99":%f,"max":%f}',
    summary.requests, summary.duration / 1e6,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout,
    latency:percentile(50) / 1e3, latency:percentile(99) / 1e3, latency.max / 1e3))
end
