import { Clock, Effect, Schema } from "effect"
import { Actor, ActorStopped, Cluster, Job, Task } from "tutti"
import { TestCluster } from "tutti/testing"

/** What has been done in the world, by key. Simulated nodes share it, so a test can look without asking an actor. */
const world = new Map<string, Array<unknown>>()

export const seen = (key: string) => world.get(key) ?? world.set(key, []).get(key)!

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}

export const diary = (key: string) =>
  Effect.map(Actor.state<Array<unknown>>([]), (notes) => {
    const note = (text) =>
      Effect.map(
        notes.update((all) => [...all, text]),
        () => seen(key).push(text),
      )
    return {
      note,
      notes: () => notes.get(),
      stamp: () => Effect.map(Clock.currentTimeMillis, (now) => void seen(key).push(now)),
      where: () => Cluster.self,
      slowly: (text) => Effect.delay(note(text), "2 seconds"),
      forward: ({ to, texts }) =>
        Effect.forEach(texts, (text) => Actor.durable(Actor.entity(Diary, to)).tell.note(text)),
      tell: ({ actor, key, text }) => Actor.durable(Actor.entity(Actor.declare(actor), key)).tell.note(text),
      enqueue: (key) => Effect.asVoid(Job.enqueue(stamp, key, { remember: "1 hour" })),
      explodeProgram: () => TestCluster.killProgram,
      explode: () =>
        Effect.andThen(
          Effect.flatMap(Cluster.self, (worker) => TestCluster.kill(worker)),
          Effect.never,
        ),
      /** Its timer writes while it waits, and it then fails. */
      refuseBesideTimer: () =>
        Effect.gen(function* () {
          yield* Actor.after(
            "1 second",
            notes.update((all) => [...all, "timer"]),
          )
          yield* note("handler")
          yield* Effect.sleep("2 seconds")
          return yield* new Refused()
        }),
      /** Its timer cancels that message, in a commit that takes a while. */
      cancelSlowly: (id) => {
        const cancel = Effect.tap(Actor.cancel(Actor.entity(Diary, key), id), () => Effect.sleep("2 seconds"))
        return Effect.asVoid(
          Actor.after(
            1,
            Effect.flatMap(Actor.atomically(cancel), (it) => note(`cancelled: ${it}`)),
          ),
        )
      },
      askDurably: ([next, ...rest]) => Actor.durable(Actor.entity(Diary, next)).ask.askPlainly(rest),
      askPlainly: ([next]) => Actor.entity(Diary, next).ask.notes(),
    }
  })

export const Diary = Actor.make("simulated/diary", { error: Refused, idle: "10 seconds" }, diary)

export const stamp = Task.make("simulated/stamp", (key: string) => seen(key).push("job"))

export const Stillborn = Actor.make("stillborn", () =>
  Effect.as(Effect.fail(new ActorStopped({ message: "What it needs has stopped." })), { ping: () => {} }),
)
