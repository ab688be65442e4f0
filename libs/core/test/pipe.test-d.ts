import { Effect, pipe } from "effect"
import { Actor, Channel, Future, type Op, type Options, RemoteRef, Topic } from "tutti"
import type { Manager, Store, Transport } from "tutti/plugin"
import { expectTypeOf, test } from "vitest"

declare const channel: Channel.Channel<"a" | "b" | number>
declare const channels: Channel.Channel<typeof channel>
declare const future: Future.Future<number>
declare const ref: RemoteRef.RemoteRef<Array<number>>
declare const actor: Actor.Ref<{ add(n: number): number }>

const success = <A, E, R>(_effect: Effect.Effect<A, E, R>) => expectTypeOf<A>()

test("a pipe knows what its handle holds", () => {
  success(channel.pipe(Channel.put("a"))).toEqualTypeOf<void>()
  success(pipe(channel, Channel.tryPut(1))).toEqualTypeOf<boolean>()
  success(channel.pipe(Channel.putAll([1, 2]))).toEqualTypeOf<void>()
  success(channel.pipe(Channel.takeUpTo(2))).toEqualTypeOf<Array<"a" | "b" | number>>()
  success(Channel.make<number>().pipe(Effect.tap(Channel.put(1)), Effect.flatMap(Channel.take))).toEqualTypeOf<number>()
  success(future.pipe(Future.complete(1))).toEqualTypeOf<boolean>()
  success(ref.pipe(RemoteRef.set([]))).toEqualTypeOf<void>()
  success(ref.pipe(RemoteRef.use((list) => list.length))).toEqualTypeOf<number>()
  success(ref.pipe(RemoteRef.update((list) => [...list, 1]))).toEqualTypeOf<void>()
  success(ref.pipe(RemoteRef.use(([list, at]) => list[at], { input: 0 }))).toExtend<number | undefined>()
  expectTypeOf(actor.pipe(Actor.stop({ grace: 1 }))).toEqualTypeOf<Op<void>>()
  expectTypeOf(actor.pipe(Actor.stop)).toEqualTypeOf<Op<void>>()
  expectTypeOf(Actor.stop(actor)).toEqualTypeOf<Op<void>>()
  expectTypeOf(Actor.stop(JSON.parse("{}"))).toEqualTypeOf<Op<void>>()
  const people = Topic.make<{ name: string }>("people")
  success(people.pipe(Topic.publish({ name: "ann" }))).toEqualTypeOf<void>()
  success(people.pipe(Topic.subscribe)).toEqualTypeOf<Channel.Channel<{ name: string }>>()
})

test("a pipe refuses an item of another type, and one that would be taken for the handle", () => {
  // @ts-expect-error
  channel.pipe(Channel.put("c"))
  // @ts-expect-error
  ref.pipe(RemoteRef.set("a"))
  // @ts-expect-error
  future.pipe(Future.complete("a"))
  // @ts-expect-error
  Topic.make<number>("numbers").pipe(Topic.publish("a"))
  // @ts-expect-error
  Effect.tap(Effect.succeed(channels), Channel.put(channel))
  success(Channel.put(channels, channel)).toEqualTypeOf<void>()
})

test("options take a plugin as a value", () => {
  type Settings = { readonly dir: string }
  expectTypeOf<{
    transport: Transport<Settings>
    manager: { kind: Manager<Settings>; dir: string }
    store: Store<Settings, string>
  }>().toExtend<Options>()
  expectTypeOf<{ manager: Store }>().not.toExtend<Options>()
})
