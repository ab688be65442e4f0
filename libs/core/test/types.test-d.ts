import { Context, Effect, Layer, Schema, type Stream } from "effect"
import { Channel, type ClusterError, Future, Parallel, RemoteRef, type StoreFailed, Task, type TuttiError } from "tutti"
import { expectTypeOf, test } from "vitest"

class TooBig extends Schema.TaggedError<TooBig>()("TooBig", { limit: Schema.Number }) {}
class Database extends Context.Service<Database, { readonly rows: number }>()("Database") {}

type Result<T> = Effect.Success<T>
type Failure<T> = Effect.Error<T>

const plain = Task.make("plain", (n: number) => String(n))
const later = Task.make("later", async (n: number) => [n])
const effect = Task.make("effect", (n: number) => Effect.succeed(n > 0))
const capped = Task.make("capped", { error: TooBig }, (n: number) =>
  n > 9 ? Effect.fail(new TooBig({ limit: 9 })) : Effect.succeed(n),
)

test("inputs and results are inferred from every kind of body", () => {
  expectTypeOf(plain).toEqualTypeOf<Task.Task<number, string>>()
  expectTypeOf(later).toEqualTypeOf<Task.Task<number, Array<number>>>()
  expectTypeOf(effect).toEqualTypeOf<Task.Task<number, boolean>>()
  const typed = Task.make("typed", { input: Schema.String, output: Schema.Number }, (text) => text.length)
  expectTypeOf(typed).toEqualTypeOf<Task.Task<string, number, TuttiError>>()
  const nested = Task.make("nested", (n: number) => Task.call(plain, n))
  expectTypeOf(nested).toEqualTypeOf<Task.Task<number, string, ClusterError>>()
})

test("a plain function's parameter is inferred from its input", () => {
  const call = Task.call((n) => n + 1, 1)
  const map = Parallel.map(["a"], async (text) => text.length)
  const sum = Parallel.reduce(Parallel.range(0, 9), (n) => n * n, {
    initial: 0,
    combine: (left, right) => left + right,
  })
  expectTypeOf<Result<typeof call>>().toEqualTypeOf<number>()
  expectTypeOf<Result<typeof map>>().toEqualTypeOf<Array<number>>()
  expectTypeOf<Result<typeof sum>>().toEqualTypeOf<number>()
})

test("a wrong input does not compile", () => {
  // @ts-expect-error
  Task.call(plain, "one")
  // @ts-expect-error
  Task.call((n: number) => n, "one")
  // @ts-expect-error
  Task.spawn(later, undefined)
  // @ts-expect-error
  Task.everywhere(plain, () => "one")
  // @ts-expect-error
  Parallel.map(["one"], plain)
  // @ts-expect-error
  Parallel.map([1], plain, { onError: () => 0 })
  const withGaps = Parallel.map([1], plain, { onError: () => null })
  expectTypeOf<Effect.Success<typeof withGaps>>().toEqualTypeOf<Array<string | null>>()
})

test("declared errors reach calls, futures and maps", () => {
  const call = Task.call(capped, 1)
  const read = Effect.flatMap(Task.spawn(capped, 1), Future.get)
  const map = Parallel.map([1], plain)
  expectTypeOf<Extract<Failure<typeof call>, TooBig>>().toEqualTypeOf<TooBig>()
  expectTypeOf<Extract<Failure<typeof read>, TooBig>>().toEqualTypeOf<TooBig>()
  expectTypeOf<Failure<typeof map>>().toEqualTypeOf<ClusterError | StoreFailed>()
})

test("an error needs a schema, and a service needs a layer", () => {
  // @ts-expect-error
  Task.make("undeclared", () => Effect.fail(new TooBig({ limit: 1 })))
  // @ts-expect-error
  Task.make("undeclared", { retries: 1 }, () => Effect.fail(new TooBig({ limit: 1 })))
  // @ts-expect-error
  Task.make("unprovided", () => Effect.service(Database))
  // @ts-expect-error
  Task.make("unprovided", { retries: 1 }, () => Effect.service(Database))
  // @ts-expect-error
  Task.make("unprovided", { layer: Layer.empty }, () => Effect.service(Database))
  const provided = Task.make("provided", { layer: Layer.succeed(Database, { rows: 1 }) }, (_: void) =>
    Effect.map(Effect.service(Database), ({ rows }) => rows),
  )
  expectTypeOf(provided).toEqualTypeOf<Task.Task<void, number, TuttiError>>()
})

test("streams, channels and references keep their items' types", () => {
  const letters = Task.make("letters", function* (text: string) {
    yield* text
  })
  const stream = Task.stream(letters, "abc")
  expectTypeOf<Stream.Success<typeof stream>>().toEqualTypeOf<string>()
  Effect.gen(function* () {
    const channel = yield* Channel.make({ item: Schema.Number })
    expectTypeOf(yield* Channel.take(channel)).toEqualTypeOf<number>()
    // @ts-expect-error
    yield* Channel.put(channel, "one")
    const [name, age] = [yield* RemoteRef.make("Ada"), yield* RemoteRef.make(36)]
    expectTypeOf(yield* RemoteRef.use([name, age], ([text, n]) => text.length + n)).toEqualTypeOf<number>()
    // @ts-expect-error
    yield* RemoteRef.update(age, (n) => String(n))
  })
})

test("a function's result is that of its promise or its effect", () => {
  const ofEffect = Parallel.map([1], (n) => Effect.map(Task.call(plain, n), (text) => [text]))
  expectTypeOf<Result<typeof ofEffect>>().toEqualTypeOf<Array<Array<string>>>()
  const ofPromise = Task.call(async (n: number) => n > 0, 1)
  expectTypeOf<Result<typeof ofPromise>>().toEqualTypeOf<boolean>()
})
