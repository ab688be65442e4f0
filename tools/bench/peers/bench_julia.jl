# Julia's Distributed: two worker processes on loopback. Each workload runs twice, so that compiling is not timed.
using Distributed
const WORKERS = addprocs(2; restrict=true, exeflags="--startup-file=no")
const SCALE = parse(Float64, ENV["BENCH_SCALE"])

@everywhere begin
    noop() = 0
    square(x) = x * x
    const COUNTER = Ref(0)
    increment() = (COUNTER[] += 1)
    function drain(channel)
        taken = 0
        while take!(channel) >= 0
            taken += 1
        end
        taken
    end
end

scaled(amount) = max(1, round(Int, amount * SCALE))

"Calls `f` for a second with `lanes` tasks in flight. Gives the number of calls and the seconds."
function drive(f, lanes)
    calls, started = Ref(0), time()
    @sync for _ in 1:lanes
        @async while calls[] == 0 || time() - started < SCALE
            f(calls[] += 1)
        end
    end
    calls[], time() - started
end

rate(f, lanes) = /(drive(f, lanes)...)

function map_rate(map, count)
    items = collect(1:count)
    seconds = @elapsed squares = map(items)
    @assert squares == items .^ 2
    count / seconds
end

function actor()
    before = remotecall_fetch(increment, WORKERS[1])
    asks, seconds = drive(_ -> remotecall_fetch(increment, WORKERS[1]), 1000)
    @assert remotecall_fetch(increment, WORKERS[1]) == before + asks + 1
    asks / seconds
end

function channel()
    remote = RemoteChannel(() -> Channel{Int}(1024), WORKERS[1])
    taken = remotecall(drain, WORKERS[1], remote)
    puts, seconds = drive(n -> put!(remote, n), 1)
    put!(remote, -1)
    @assert fetch(taken) == puts
    puts / seconds
end

function bulk()
    values = ones(scaled(64) * 125_000)
    scaled(64) / @elapsed @assert remotecall_fetch(sum, WORKERS[1], values) == length(values)
end

sliced(size) = items -> reduce(vcat, pmap(part -> part .^ 2, collect.(Iterators.partition(items, scaled(size)))))
ping(worker) = @assert remotecall_fetch(noop, worker) == 0

const WORKLOADS = Dict(
    "round-trip" => () -> 1e6 / rate(_ -> ping(WORKERS[1]), 1),
    "calls" => () -> rate(n -> ping(WORKERS[1 + n % 2]), 1000),
    "map" => () -> map_rate(items -> pmap(square, items), scaled(20_000)),
    "sliced" => () -> maximum(map_rate(sliced(size), scaled(1e6)) for size in (1000, 10_000, 50_000)),
    "actor" => actor,
    "channel" => channel,
    "bulk" => bulk,
)

if ARGS[end] == "start"
    ping(WORKERS[1])
    println("figure ", time() * 1000 - parse(Float64, ENV["BENCH_STARTED"]))
else
    WORKLOADS[ARGS[end]]()
    println("figure ", WORKLOADS[ARGS[end]]())
end
