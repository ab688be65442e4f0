import { Effect, Exit, Layer, Logger, References, Scope } from "effect"
import { Tutti } from "tutti"
import { afterAll, describe, expect, test } from "vitest"
import { allowWarnings, quietLogger } from "./warnings.ts"

const ALL = ["in-process", "threads", "processes", "nats"]

/** `TEST_TRANSPORTS=threads,nats` narrows a run by hand. */
export const TRANSPORTS = process.env.TEST_TRANSPORTS?.split(",") ?? ALL

/** Those on which a worker can die, or compute, without the controller doing the same. */
export const ISOLATED = TRANSPORTS.filter((transport) => transport !== "in-process")

/** What a cluster has logged, and a way to wait for more. A warning that a test waits for counts as declared. */
const logBook = () => {
  const entries = []
  const listeners = new Set<() => void>()
  const logger = Logger.make(({ logLevel, message, fiber }) => {
    entries.push({
      level: logLevel,
      text: [message].flat().join(" "),
      annotations: fiber.getRef(References.CurrentLogAnnotations),
    })
    for (const listener of listeners) listener()
  })
  const logged = (pattern) =>
    Effect.callback((resume) => {
      allowWarnings(pattern)
      const look = () => {
        const entry = entries.find(({ text }) => pattern.test(text))
        if (!entry) return
        listeners.delete(look)
        resume(Effect.succeed(entry))
      }
      listeners.add(look)
      look()
    })
  return { entries, logged, layer: Logger.layer([logger, quietLogger]) }
}

/** Opens a cluster whose logs are kept. `run` gives each program a scope of its own. */
export const openCluster = async (options) => {
  const book = logBook()
  const scope = Scope.makeUnsafe()
  const built = Layer.buildWithScope(Layer.provideMerge(Tutti.layer({ workers: 2, ...options }), book.layer), scope)
  const context = await Effect.runPromise(Effect.onError(built, () => Scope.close(scope, Exit.void)))
  return {
    ...book,
    run: (program, signal?) => Effect.runPromiseWith(context)(Effect.scoped(program), { signal }),
    close: () => Effect.runPromise(Scope.close(scope, Exit.void)),
  }
}

const shared = new Map()

afterAll(() => Promise.all(Array.from(shared.values(), async (cluster) => (await cluster).close())))

const on = (transports) => (name, body, options?) =>
  describe(name, () => {
    for (const transport of transports) {
      test(transport, async ({ signal }) => {
        if (!options && !shared.has(transport)) shared.set(transport, openCluster({ transport, store: "memory" }))
        const settings = typeof options === "function" ? options(transport) : options
        const cluster = await (options ? openCluster({ transport, ...settings }) : shared.get(transport))
        cluster.entries.length = 0
        try {
          await cluster.run(
            Effect.gen(() => body({ transport, logged: cluster.logged, logs: cluster.entries })),
            signal,
          )
        } finally {
          if (options) await cluster.close()
        }
      })
    }
  })

/**
 * Runs a generator as a test on each transport. It gets `{ transport, logged, logs }`. The tests of a file share one
 * cluster of workers 2 and 3, so one that changes the workers must ask for its own by giving options, even `{}`.
 */
export const onEveryTransport = on(TRANSPORTS)

/** For exits, kills and loops that never yield. */
export const onIsolatedTransports = on(ISOLATED)

/** The error with which the effect fails, which must be of that class. */
export const failure = (type, effect) =>
  Effect.map(Effect.flip(effect), (error) => {
    expect(error).toBeInstanceOf(type)
    return error
  })

/** Repeats an effect until its result passes, for state that has no event to wait on. */
export const eventually = (effect, passes) => Effect.repeat(Effect.tap(effect, Effect.yieldNow), { until: passes })
