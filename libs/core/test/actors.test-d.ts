import { Context, Effect, Schema } from "effect"
import { Actor, type ActorStopped, type Cluster, type ClusterError, type NameTaken, StoreFailed, Task } from "tutti"
import { expectTypeOf, test } from "vitest"

class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { missing: Schema.Number }) {}
class Database extends Context.Service<Database, { readonly rows: number }>()("Database") {}

type Result<T> = Effect.Success<T>
type Failure<T> = Effect.Error<T>

const Counter = Actor.make("counter", (total: number) => ({
  add: (n: number) => (total += n),
  later: async () => String(total),
  isZero: () => Effect.succeed(total === 0),
}))

const Account = Actor.make("account", { error: Overdrawn, messages: { withdraw: Schema.Number } }, (owner: string) =>
  Effect.gen(function* () {
    if (owner === "") return yield* new StoreFailed({ message: "" })
    const self = yield* Actor.self<{ owner(): string }>()
    yield* Actor.every("1 second", self.tell.owner())
    return {
      owner: () => owner,
      withdraw: (amount: number) => (amount > 9 ? Effect.fail(new Overdrawn({ missing: 1 })) : Effect.succeed(amount)),
      open: () => Actor.spawn(Counter, 0),
    }
  }),
)

const spawned = Actor.spawn(Counter, 0)
declare const counter: Result<typeof spawned>

test("a reply has the type of its handler's result, whatever kind of function that is", () => {
  expectTypeOf<Result<ReturnType<typeof counter.ask.add>>>().toEqualTypeOf<number>()
  expectTypeOf<Result<ReturnType<typeof counter.ask.later>>>().toEqualTypeOf<string>()
  expectTypeOf<Result<ReturnType<typeof counter.ask.isZero>>>().toEqualTypeOf<boolean>()
  expectTypeOf<Result<ReturnType<typeof counter.tell.add>>>().toEqualTypeOf<void>()
  expectTypeOf<Effect.Services<ReturnType<typeof counter.ask.add>>>().toEqualTypeOf<Cluster.Cluster>()
})

test("each handler has its own errors, and an entity's messages have those of its start too", () => {
  const account = Actor.entity(Account, "ann")
  const opening = Actor.spawn(Account, "ann")
  expectTypeOf<Failure<typeof spawned>>().toEqualTypeOf<NameTaken | ClusterError>()
  expectTypeOf<Failure<typeof opening>>().toEqualTypeOf<StoreFailed | NameTaken | ClusterError>()
  expectTypeOf<Failure<ReturnType<typeof counter.ask.add>>>().toEqualTypeOf<ActorStopped | ClusterError>()
  expectTypeOf<Failure<ReturnType<typeof account.ask.owner>>>().toEqualTypeOf<
    StoreFailed | ActorStopped | ClusterError
  >()
  expectTypeOf<Failure<ReturnType<typeof account.ask.withdraw>>>().toEqualTypeOf<
    Overdrawn | StoreFailed | ActorStopped | ClusterError
  >()
})

test("a wrong message, handler or argument does not compile", () => {
  // @ts-expect-error
  counter.ask.add("one")
  // @ts-expect-error
  counter.tell.add()
  // @ts-expect-error
  counter.ask.subtract(1)
  // @ts-expect-error
  Actor.spawn(Counter, "zero")
  // @ts-expect-error
  Actor.spawn(Counter)
  // @ts-expect-error
  Actor.entity(Counter, "its argument is no key")
})

test("a handler that cannot work does not compile", () => {
  // @ts-expect-error
  Actor.make("undeclared", () => ({ take: () => Effect.fail(new Overdrawn({ missing: 1 })) }))
  // @ts-expect-error
  Actor.make("other", { error: Overdrawn }, () => ({ take: () => Effect.fail(new RangeError()) }))
  // @ts-expect-error
  Actor.make("needy", () => ({ rows: () => Effect.service(Database) }))
  // @ts-expect-error
  Actor.make("needy start", () => Effect.as(Effect.service(Database), { ping: () => 1 }))
  // @ts-expect-error
  Actor.make("two", () => ({ add: (a: number, b: number) => a + b }))
  // @ts-expect-error
  Actor.make("misfit", { messages: { add: Schema.String } }, () => ({ add: (n: number) => n }))
  // @ts-expect-error
  Actor.make("stray", { messages: { sub: Schema.Number } }, () => ({ add: (n: number) => n }))
})

test("a start may take nothing, be async, or give an instance of a class", () => {
  class Stack {
    items: Array<number> = []
    push(item: number) {
      return this.items.push(item)
    }
  }
  const Stacker = Actor.make("stacker", async () => new Stack())
  const stack = Actor.spawn(Stacker)
  expectTypeOf<keyof Result<typeof stack>["ask"]>().toEqualTypeOf<"push">()
  Actor.spawn(Stacker, undefined, { name: "stack" })
  Actor.entity(Stacker, "it may ignore its key").ask.push(1)
})

test("references keep their types through tasks, names and declarations", () => {
  const use = Task.make("use", { output: Schema.Number }, (ref: Actor.RefOf<typeof Counter>) => ref.ask.add(1))
  Task.call(use, counter)
  const narrow: Actor.Ref<{ add(n: number): number }> = counter
  Actor.stop(narrow)
  const found = Actor.named(Counter, "main")
  expectTypeOf<Result<typeof found>>().toEqualTypeOf<typeof counter>()
  const Model = Actor.declare<string, { predict(input: Array<number>): number }>("model")
  const predicted = Actor.entity(Model, "small").ask.predict([1])
  expectTypeOf<Result<typeof predicted>>().toEqualTypeOf<number>()
})
