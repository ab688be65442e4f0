/** Handles failed writes to stdout or stderr, as when a reader such as `head` has exited. Node would crash at once. */
import type { Writable } from "node:stream"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"

type Watcher = (error: NodeJS.ErrnoException) => void

const watchers = new Set<Watcher>()

/**
 * The name of the error listener that `pipe` adds for its own clean-up, as Node does for every thread. It does not
 * count as the program's own listener.
 */
const PIPE_LISTENER = "onerror"

function onError(this: Writable, error: Error): void {
  const isHandled = this.listeners("error").some((listener) => listener !== onError && listener.name !== PIPE_LISTENER)
  if (!isHandled) for (const watcher of watchers) watcher(error)
}

/** Reports each failed write, unless the program listens for those itself. Returns what ends the watch. */
export const watchOutput = (watcher: Watcher): (() => void) => {
  const streams = [process.stdout, process.stderr]
  if (watchers.size === 0) for (const stream of streams) stream.on("error", onError)
  watchers.add(watcher)
  return () => {
    watchers.delete(watcher)
    if (watchers.size === 0) for (const stream of streams) stream.off("error", onError)
  }
}

/** Whether the reader has gone. A parent that is Node reads through a socket, which may be reset. */
export const isClosedPipe = ({ code }: NodeJS.ErrnoException): boolean => code === "EPIPE" || code === "ECONNRESET"

/** Interrupts a program whose output fails, and then dies of that error. */
export const whileOutputWorks = <A, E>(program: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.flatMap(Deferred.make<never>(), (broken) =>
    Effect.acquireUseRelease(
      Effect.sync(() => watchOutput((error) => Deferred.doneUnsafe(broken, Effect.die(error)))),
      () => Effect.raceFirst(program, Deferred.await(broken)),
      (unwatch) => Effect.sync(unwatch),
    ),
  )
