%% Erlang distribution: two peer nodes on loopback.
-module(bench_erlang).
-behaviour(gen_server).
-export([main/0, noop/0, square/1, square_all/1, sum/1, consume/2, init/1, handle_call/3, handle_cast/2]).
-export([run/2, scaled/1, seconds/1, either/2]).

-define(CAPACITY, 1024).
-define(CREDIT_STEP, 256).

noop() -> 0.
square(X) -> X * X.
square_all(Xs) -> [X * X || X <- Xs].
sum(Bin) -> sum(Bin, 0.0).
sum(<<X:64/float-native, Rest/binary>>, Total) -> sum(Rest, Total + X);
sum(<<>>, Total) -> Total.
init(N) -> {ok, N}.
handle_call(increment, _, N) -> {reply, N + 1, N + 1}.
handle_cast(_, N) -> {noreply, N}.

%% Erlang has no bounded channel. This one is a mailbox with a window of credit.
consume(From, N) ->
    receive
        stop -> From ! {taken, N};
        _ when (N + 1) rem ?CREDIT_STEP == 0 -> From ! credit, consume(From, N + 1);
        _ -> consume(From, N + 1)
    end.
produce(To, 0, _) -> To ! stop, receive {taken, N} -> N end;
produce(To, N, 0) -> receive credit -> produce(To, N, ?CREDIT_STEP) end;
produce(To, N, Credit) -> To ! N, produce(To, N - 1, Credit - 1).

scaled(N) -> {Scale, _} = string:to_float(os:getenv("BENCH_SCALE") ++ ".0"), max(1, round(N * Scale)).
seconds(F) -> element(1, timer:tc(F)) / 1.0e6.
warmed(F) -> F(), F().
times(0, _) -> ok;
times(N, F) -> F(N), times(N - 1, F).
rate(Each, Lanes, F) ->
    Lanes * Each / warmed(fun() -> seconds(fun() ->
        Monitors = [element(2, spawn_monitor(fun() -> times(Each, F) end)) || _ <- lists:seq(1, Lanes)],
        [receive {'DOWN', _, _, _, Why} -> normal = Why end || _ <- Monitors]
    end) end).
slices([], _) -> [];
slices(Xs, Size) -> {Slice, Rest} = lists:split(Size, Xs), [Slice | slices(Rest, Size)].
either(I, Nodes) -> element(1 + I rem 2, Nodes).
%% rpc:pmap/3 would also give items to the caller's node.
pmap(Nodes, F, Xs) ->
    Requests = [erpc:send_request(either(I, Nodes), ?MODULE, F, [X]) || {I, X} <- lists:enumerate(Xs)],
    [erpc:receive_response(Request) || Request <- Requests].
map_rate(N, Map) ->
    Xs = lists:seq(1, N),
    {Micros, Squares} = warmed(fun() -> timer:tc(Map, [Xs]) end),
    Squares = square_all(Xs),
    N * 1.0e6 / Micros.

measure("start", _) ->
    os:system_time(millisecond) - list_to_integer(os:getenv("BENCH_STARTED"));
measure("round-trip", {A, _}) ->
    1.0e6 / rate(scaled(10000), 1, fun(_) -> 0 = erpc:call(A, ?MODULE, noop, []) end);
measure("calls", Nodes) ->
    rate(scaled(50), 1000, fun(I) -> 0 = erpc:call(either(I, Nodes), ?MODULE, noop, []) end);
measure("actor", {A, _}) ->
    {ok, Counter} = erpc:call(A, gen_server, start, [?MODULE, 0, []]),
    Rate = rate(scaled(50), 1000, fun(_) -> gen_server:call(Counter, increment) end),
    Asked = 2 * 1000 * scaled(50) + 1,
    Asked = gen_server:call(Counter, increment),
    Rate;
measure("channel", {A, _}) ->
    N = scaled(200000),
    N / warmed(fun() -> seconds(fun() -> N = produce(spawn(A, ?MODULE, consume, [self(), 0]), N, ?CAPACITY) end) end);
measure("map", Nodes) ->
    map_rate(scaled(10000), fun(Xs) -> pmap(Nodes, square, Xs) end);
measure("sliced", Nodes) ->
    Sliced = fun(Size) -> fun(Xs) -> lists:append(pmap(Nodes, square_all, slices(Xs, scaled(Size)))) end end,
    lists:max([map_rate(scaled(1000000), Sliced(Size)) || Size <- [1000, 10000, 50000]]);
measure("bulk", {A, _}) ->
    Count = scaled(64) * 125000,
    Bin = binary:copy(<<1.0:64/float-native>>, Count),
    scaled(64) / warmed(fun() -> seconds(fun() -> true = Count == erpc:call(A, ?MODULE, sum, [Bin]) end) end).

start_node(Caller, Flags) ->
    Args = ["-pa", filename:dirname(code:which(?MODULE)) | Flags],
    {ok, _, Node} = peer:start(#{name => peer:random_name(), host => "127.0.0.1", longnames => true, args => Args}),
    0 = erpc:call(Node, ?MODULE, noop, []),
    Caller ! {up, Node}.

main() -> run([], fun measure/2).

%% A peer node halts when it loses its connection to this one.
run(Flags, Measure) ->
    Self = self(),
    [spawn_link(fun() -> start_node(Self, Flags) end) || _ <- [1, 2]],
    Nodes = list_to_tuple([receive {up, Node} -> Node end || _ <- [1, 2]]),
    io:format("figure ~w~n", [Measure(lists:last(init:get_plain_arguments()), Nodes)]),
    halt().
