/** Copies of the service, as processes on this machine. */
import { fork } from "node:child_process"
import { createInterface } from "node:readline"
import * as Effect from "effect/Effect"

export interface Copy {
  readonly url: string
  /** Completes when the process has ended. */
  stop(signal: NodeJS.Signals): Effect.Effect<void>
}

const SERVE = ["serve", "--port", "0", "--linger", "1"]

/** These would override the configuration in a copy's folder. */
const isSetting = (variable: string): boolean =>
  variable === "INIT_CWD" || (variable.startsWith("TUTTI_") && variable !== "TUTTI_ADVERTISE")

/** Starts one in `home`, and waits until it listens. It is killed when the scope closes. */
export const startCopy = Effect.fnUntraced(function* (home: string, token: string) {
  const inherited = Object.entries(process.env).filter(([name]) => !isSetting(name))
  const env = { ...Object.fromEntries(inherited), DEMO_TOKEN: token }
  const child = fork(process.argv[1]!, SERVE, { cwd: home, env, stdio: ["ignore", "pipe", "inherit", "ipc"] })
  const exited = new Promise<void>((resolve) => child.once("exit", () => resolve()))
  const stop = (signal: NodeJS.Signals) =>
    Effect.promise(() => {
      child.kill(signal)
      return exited
    })
  yield* Effect.addFinalizer(() => stop("SIGKILL"))
  const url = yield* Effect.callback<string, Error>((resume) => {
    createInterface({ input: child.stdout! }).on("line", (line) => {
      if (line.startsWith("Listening on ")) resume(Effect.succeed(line.slice("Listening on ".length)))
    })
    void exited.then(() => resume(Effect.fail(new Error("A copy of the service ended before it listened."))))
  })
  return { url, stop } satisfies Copy
})
