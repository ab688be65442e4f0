import { Effect } from "effect"
import { Actor, Future, Parallel, RemoteRef, Task } from "tutti"
import { TestCluster } from "tutti/testing"

const increment = Task.make("increment", (ref) => RemoteRef.update(ref, (n) => n + 1))
const reset = Task.make("reset", (ref) => RemoteRef.set(ref, 0))

export const incrementElsewhere = Task.make("outer", ([, ref]) => Task.call(increment, ref))
export const resetElsewhere = Task.make("outer-reset", ([, ref]) => Task.call(reset, ref))
export const incrementInMap = Task.make("outer-map", ([, ref]) => Parallel.map([ref], increment))

/** Holds one reference, and then wants another. */
export const holdAndWant = Task.make("hold-and-want", ([, other]) =>
  Effect.andThen(
    Effect.sleep("1 second"),
    RemoteRef.use(other, (n) => n),
  ),
)

export const askBack = Task.make("ask-back", (actor) => actor.ask.ping())

/** Waits for the future that a future holds. */
export const waitForNext = Task.make("wait-for-next", (next) => Effect.flatMap(Future.get(next), Future.get))

export const waitFor = Task.make("wait-for", (future) => Future.get(future))

export const nap = Task.make("nap", () => Effect.sleep("1 minute"))

const Child = Actor.make("child", (parent) => Effect.as(Effect.flatMap(Task.spawn(askBack, parent), Future.get), {}))

export const Looper = Actor.make("looper", (_, { run }) => ({
  ping: () => "pong",
  loop: (self) => Effect.flatMap(Task.spawn(askBack, self), Future.get),
  loopAll: (self) => Effect.flatMap(Task.spawn(askBack, self), (future) => Future.all([future])),
  loopBriefly: (self) =>
    Effect.flatMap(Task.spawn(askBack, self), (it) => Effect.timeoutOption(Future.get(it), "1 minute")),
  loopAsync: async (future) => await (await future.get()).get(),
  askSelfAsync: async (self) => await run(self.ask.ping()),
  spawnChild: (self) => Effect.asVoid(Actor.spawn(Child, self)),
  waitFor: (future) => Future.get(future),
}))

/** Keeps its worker from answering, but for a moment after each stretch. */
export const computeInStretches = Task.make("stretches", () =>
  Effect.forever(Effect.andThen(TestCluster.compute("2.5 seconds"), Effect.sleep(1))),
)
