import { Context, Effect, Layer, Schema } from "effect"
import { Actor, type ActorStopped, type ClusterError, type StoreFailed } from "tutti"
import { expectTypeOf, test } from "vitest"
import { z } from "zod"

class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { missing: Schema.Number }) {}
class Database extends Context.Service<Database, { readonly rows: number }>()("Database") {}
class Mailer extends Context.Service<Mailer, { readonly sent: number }>()("Mailer") {}

type Result<F extends (...message: never) => unknown> = Effect.Success<ReturnType<F>>
type Failure<F extends (...message: never) => unknown> = Effect.Error<ReturnType<F>>

const Transfer = Schema.Struct({ to: Schema.String, amount: Schema.Number })

const Peer = Actor.make("peer", (key: string) => ({
  name: () => key,
  greet: (other: string) => Actor.entity(Peer, other).ask.name(),
  pass: (hops: number) => Actor.entity(Peer, `${hops}`).tell.pass(hops - 1),
}))

const Account = Actor.make(
  "account",
  { error: Overdrawn, messages: { deposit: Schema.Number }, replies: { transfer: Schema.Number } },
  (_key: string) =>
    Effect.gen(function* () {
      const balance = yield* Actor.state(0)
      return {
        deposit: (amount) => balance.update((total) => total + amount),
        transfer: ({ to, amount }: typeof Transfer.Type) =>
          Effect.gen(function* () {
            if (amount > balance.get()) return yield* new Overdrawn({ missing: amount })
            yield* Actor.durable(Actor.entity(Account, to)).tell.deposit(amount)
            return yield* balance.update((total) => total - amount)
          }),
      }
    }),
)

const Wallet = Actor.make("wallet", { state: { initial: 0 } }, (_key: string, { state, run }) => ({
  deposit: (amount: number) => state.update((total) => total + amount),
  give: async (to: string) => await run(Actor.durable(Actor.entity(Wallet, to)).ask.deposit(state.get())),
}))

const Checked = Actor.make(
  "checked",
  { messages: { pass: Transfer, passAsync: Transfer } },
  (_key: string, { run }) => ({
    deposit: (amount: number) => amount,
    pass: ({ to, amount }): Actor.Reply<void> => Actor.entity(Checked, to).tell.deposit(amount),
    passAsync: async ({ to, amount }) => {
      await run(Actor.entity(Checked, to).tell.deposit(amount))
    },
  }),
)

const Ping = Actor.make("ping", () => ({ ping: () => Actor.entity(Pong, "a").tell.pong() }))
const Pong = Actor.make("pong", () => ({ pong: () => Actor.entity(Ping, "a").tell.ping() }))

test("an entity messages its own kind, and keeps its types", () => {
  const [peer, account, wallet] = [
    Actor.entity(Peer, "a"),
    Actor.entity(Account, "a"),
    Actor.entity(Wallet, "a"),
  ] as const
  expectTypeOf<Result<typeof peer.ask.greet>>().toEqualTypeOf<string>()
  expectTypeOf<Result<typeof peer.ask.pass>>().toEqualTypeOf<void>()
  expectTypeOf<Result<typeof account.ask.transfer>>().toEqualTypeOf<number>()
  expectTypeOf<Failure<typeof account.ask.transfer>>().toEqualTypeOf<
    Overdrawn | StoreFailed | ActorStopped | ClusterError
  >()
  expectTypeOf<Result<typeof wallet.ask.give>>().toEqualTypeOf<number>()
  expectTypeOf<keyof Actor.RefOf<typeof Ping>["ask"]>().toEqualTypeOf<"ping">()
})

test("an entity that messages its own kind still has its messages and its other handlers checked", () => {
  const Wrong = Actor.make("wrong message", () => ({
    add: (n: number) => n,
    // @ts-expect-error
    pass: () => Actor.entity(Wrong, "a").tell.add("one"),
  }))
  // @ts-expect-error
  const Undeclared = Actor.make("undeclared", () => ({
    pass: () => Actor.entity(Undeclared, "a").tell.take(1),
    passAgain: () => Actor.entity(Undeclared, "a").tell.take(2),
    take: (missing: number) => Effect.fail(new Overdrawn({ missing })),
  }))
})

test("the schemas of messages give handlers the types of their parameters", () => {
  const messages = { add: Schema.Number, rename: z.object({ name: z.string() }) }
  const Plain = Actor.make("plain", { messages }, () => ({
    add: (n) => n,
    rename: ({ name }) => name,
    other: (on: boolean) => on,
  }))
  const Async = Actor.make("async", { messages }, async (_key: string, { run }) => ({
    add: (n) => run(Effect.succeed(n)),
    rename: async (it) => it.name,
  }))
  const Mapped = Actor.make("mapped", { messages }, () =>
    Effect.map(Actor.state(0), (total) => ({ add: (n) => total.update(() => n), rename: (it) => it.name })),
  )
  const [plain, async, mapped] = [
    Actor.entity(Plain, "a"),
    Actor.entity(Async, "a"),
    Actor.entity(Mapped, "a"),
  ] as const
  expectTypeOf(plain.ask.add).parameters.toEqualTypeOf<[number]>()
  expectTypeOf<Result<typeof plain.ask.rename>>().toEqualTypeOf<string>()
  expectTypeOf<Result<typeof plain.ask.other>>().toEqualTypeOf<boolean>()
  expectTypeOf<Result<typeof async.ask.add>>().toEqualTypeOf<number>()
  expectTypeOf<Result<typeof mapped.ask.rename>>().toEqualTypeOf<string>()
  // @ts-expect-error
  Actor.make("wrong reply", { replies: { add: Schema.String } }, () => ({ add: (n: number) => n }))
  // @ts-expect-error
  Actor.make("stray", { messages }, () => ({ add: (n) => n }))
})

test("a handler may return any", () => {
  const Parser = Actor.make("parser", () => ({ parse: (text: string) => JSON.parse(text) }))
  const parser = Actor.entity(Parser, "a")
  expectTypeOf<Result<typeof parser.ask.parse>>().toBeAny()
  expectTypeOf<Failure<typeof parser.ask.parse>>().toEqualTypeOf<ActorStopped | ClusterError>()
})

test("a handler's fault is said in one sentence", () => {
  type Name = Parameters<typeof Actor.make<{ take(): Effect.Effect<void, Overdrawn> }>>[0]
  expectTypeOf<Name>().toEqualTypeOf<"The handler take fails with an error that `error` does not declare">()
})

test("a layer serves the start function, the handlers and run, and nothing else is served", () => {
  const layer = Layer.succeed(Database, { rows: 1 })
  Actor.make("served", { layer }, () => Effect.as(Effect.service(Database), { rows: () => Effect.service(Database) }))
  Actor.make("async", { layer }, (_key: string, { run }) => ({ rows: () => run(Effect.service(Database)) }))
  // @ts-expect-error
  Actor.make("needy", { layer }, () => ({ sent: () => Effect.service(Mailer) }))
  // @ts-expect-error
  Actor.make("needy start", { layer }, () => Effect.as(Effect.service(Mailer), { ping: () => 1 }))
})

test("a layer may be made within the definition", () => {
  const rows = Effect.service(Database)
  Actor.make("handler", { layer: Layer.succeed(Database, { rows: 1 }) }, () => ({ rows: () => rows }))
  Actor.make("start", { layer: Layer.succeed(Database, { rows: 1 }) }, () => Effect.as(rows, { ping: () => 1 }))
  // @ts-expect-error
  Actor.make("another layer", { layer: Layer.succeed(Mailer, { sent: 1 }) }, () => ({ rows: () => rows }))
  // @ts-expect-error
  Actor.make("empty layer", { layer: Layer.empty }, () => ({ rows: () => rows }))
  // @ts-expect-error
  Actor.make("no layer", { mailbox: 1 }, () => ({ rows: () => rows }))
  // @ts-expect-error
  Actor.make("no options", {}, () => ({ rows: () => rows }))
  // @ts-expect-error
  Actor.make("misspelt", { mailbox: 1, idel: "1 minute" }, () => ({}))
})

test("state has the type of its schema, or else of its first value", () => {
  const schema = Schema.Struct({ status: Schema.Literals(["open", "closed"]), bids: Schema.Array(Schema.Number) })
  Actor.make("auction", { state: { schema, initial: { status: "open", bids: [] } } }, (_key: string, { state }) => {
    expectTypeOf(state.get()).toEqualTypeOf<typeof schema.Type>()
    return {}
  })
  const Counter = Actor.make(
    "counter",
    { state: { initial: { n: 0 }, migrate: () => ({ n: 1 }) } },
    (_key, context) => {
      expectTypeOf(context.state.set).toEqualTypeOf<(next: { n: number }) => Promise<void>>()
      return { get: () => context.state.get().n }
    },
  )
  const counter = Actor.entity(Counter, "a")
  expectTypeOf<Failure<typeof counter.ask.get>>().toEqualTypeOf<StoreFailed | ActorStopped | ClusterError>()
  // @ts-expect-error
  Actor.make("misfit", { state: { schema, initial: 0 } }, () => ({}))
  // @ts-expect-error
  Actor.make("stateless", {}, (_key: string, { state }) => ({ get: () => state }))
})
