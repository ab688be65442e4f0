%% Many actors and graphs of tasks, on two peer nodes. Each has one scheduler, as a Tutti worker is one event loop.
%% The sizes are those of programs/shapeWork.ts.
-module(shapes_erlang).
-behaviour(gen_server).
-export([main/0, same/1, fib/2, init/1, handle_call/3, handle_cast/2]).
-import(bench_erlang, [scaled/1, seconds/1, either/2]).

-define(ACTORS_PER_LANE, 20).
-define(RING_ACTORS, 100).
-define(FUTURES_PER_ROUND, 100).

init(State) -> {ok, State}.
handle_call(get, _, State) -> {reply, State, State};
handle_call({link, Next, Done}, _, _) -> {reply, ok, {Next, Done, 0}}.
handle_cast(0, {_, Done, _} = State) -> Done ! done, {noreply, State};
handle_cast(Left, {Next, Done, Passes}) -> gen_server:cast(Next, Left - 1), {noreply, {Next, Done, Passes + 1}}.

same(N) -> N.
fib(N, _) when N < 2 -> N;
fib(N, Nodes) ->
    Requests = [erpc:send_request(either(M, Nodes), ?MODULE, fib, [M, Nodes]) || M <- [N - 1, N - 2]],
    lists:sum([erpc:receive_response(Request) || Request <- Requests]).
plain_fib(N) when N < 2 -> N;
plain_fib(N) -> plain_fib(N - 1) + plain_fib(N - 2).

%% As programs/timing.ts has it: samples for a while to warm up, and then the median of some more.
warmed(Measure) -> median_for(1500, Measure), median_for(1000, Measure).
median_for(Millis, Measure) ->
    Samples = lists:sort(samples_until(erlang:monotonic_time(millisecond) + scaled(Millis), Measure)),
    lists:nth(1 + length(Samples) div 2, Samples).
samples_until(End, Measure) ->
    Sample = Measure(),
    case erlang:monotonic_time(millisecond) > End of
        true -> [Sample];
        false -> [Sample | samples_until(End, Measure)]
    end.
rate(Count, Job) -> warmed(fun() -> Count / seconds(Job) end).

start(Node, State) -> {ok, Pid} = erpc:call(Node, gen_server, start, [?MODULE, State, []]), Pid.
lane(Node) ->
    Numbers = lists:seq(1, ?ACTORS_PER_LANE),
    Pids = [start(Node, N) || N <- Numbers],
    Numbers = [gen_server:call(Pid, get) || Pid <- Pids],
    Pids.
at_once(Lanes, Lane) ->
    [spawn_monitor(fun() -> exit({done, Lane(I)}) end) || I <- lists:seq(1, Lanes)],
    [receive {'DOWN', _, _, _, Why} -> {done, Result} = Why, Result end || _ <- lists:seq(1, Lanes)].
%% As a supervisor ends its dynamic children: it signals them all, and then waits for each.
shut_down(Pids) ->
    [begin monitor(process, Pid), exit(Pid, shutdown) end || Pid <- Pids],
    [receive {'DOWN', _, _, _, Why} -> shutdown = Why end || _ <- Pids].

ring(Laps, NodeOf) ->
    [First | Rest] = Pids = [start(NodeOf(I), none) || I <- lists:seq(1, ?RING_ACTORS)],
    Hops = Laps * ?RING_ACTORS,
    warmed(fun() ->
        [ok = gen_server:call(Pid, {link, Next, self()}) || {Pid, Next} <- lists:zip(Pids, Rest ++ [First])],
        Seconds = seconds(fun() -> gen_server:cast(First, Hops), receive done -> ok end end),
        [{_, _, Laps} = gen_server:call(Pid, get) || Pid <- Pids],
        Hops / Seconds
    end).

round_of_futures(Nodes) ->
    Numbers = lists:seq(1, ?FUTURES_PER_ROUND),
    Requests = [erpc:send_request(either(N, Nodes), ?MODULE, same, [N]) || N <- Numbers],
    Numbers = [erpc:receive_response(Request) || Request <- Requests].

measure("spawn", Nodes) ->
    Lanes = scaled(1000),
    Lane = fun(I) -> lists:foreach(fun gen_server:stop/1, lane(either(I, Nodes))) end,
    rate(Lanes * ?ACTORS_PER_LANE, fun() -> at_once(Lanes, Lane) end);
measure("spawn-one-scope", Nodes) ->
    Lanes = scaled(500),
    Lane = fun(I) -> lane(either(I, Nodes)) end,
    rate(Lanes * ?ACTORS_PER_LANE, fun() -> shut_down(lists:append(at_once(Lanes, Lane))) end);
measure("near-ring", {A, _}) ->
    ring(scaled(1000), fun(_) -> A end);
measure("far-ring", Nodes) ->
    ring(scaled(30), fun(I) -> either(I, Nodes) end);
measure("futures", Nodes) ->
    Rounds = scaled(100),
    rate(Rounds * ?FUTURES_PER_ROUND, fun() -> [round_of_futures(Nodes) || _ <- lists:seq(1, Rounds)] end);
measure("fork-join", Nodes) ->
    N = 12 + scaled(8),
    Expected = plain_fib(N),
    rate(2 * plain_fib(N + 1) - 1, fun() -> Expected = fib(N, Nodes) end).

main() -> bench_erlang:run(["+S", "1"], fun measure/2).
