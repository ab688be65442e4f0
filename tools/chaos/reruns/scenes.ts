/** What a run goes through, and how it ends. */
import assert from "node:assert/strict"
import type { Dice } from "../Dice.ts"
import { within } from "../listen.ts"
import { SIZES } from "../padding.ts"
import type { Home } from "./Home.ts"
import type { Failure, Run } from "./Run.ts"

export interface Scene {
  readonly run: Run
  readonly home: Home
  readonly dice: Dice
}

const LARGE_BYTES = Math.max(...SIZES)

const KEYS = ["large", "a", "b", "c", "d", "e"]

/** More than twice as many as a process has descriptors. */
const CROWD = Array.from({ length: 600 }, (_, at) => `crowd-${at}`)

/**
 * Each is written between two large values, beside one that is then left alone, and is replaced at the end. So old and
 * new values lie far apart, in more than ten of a server's files, which a recovery must put in order.
 */
const AGED = Array.from({ length: 32 }, (_, at) => `aged-${at}`)

/** Less than the minute for which a write waits for a server that is down, which a full disk must not be taken for. */
const PROMPT_MILLIS = 50_000

/** Rejects unless all go well. */
export const succeed = async (what: string, attempts: ReadonlyArray<Promise<Failure | undefined>>): Promise<void> => {
  const failure = (await Promise.all(attempts)).find(Boolean)
  if (failure) throw new Error(`${what} failed with ${failure.tag}: ${failure.message}`)
}

export const writeEach = ({ run, dice }: Scene) =>
  KEYS.map((key) => run.write(key, key === "large" ? LARGE_BYTES : dice.pick(SIZES)))

/** A store may have room of its own to use up first. */
const writeUntilFull = async (scene: Scene): Promise<Array<Failure>> => {
  scene.home.disk.fill()
  const failures = (await Promise.all(writeEach(scene))).filter((it) => it !== undefined)
  return failures.length > 0 ? failures : writeUntilFull(scene)
}

export const HARDSHIPS = {
  "an easy time": async (_) => {},
  "keys of every age": async ({ run }) => {
    for (const key of AGED)
      await succeed("A write", [run.write("large", LARGE_BYTES), run.write(key, 50), run.write(`${key}-left`, 50)])
    await succeed(
      "A write",
      AGED.map((key) => run.write(key, 50)),
    )
  },
  "a crowd of entities": ({ run }) =>
    succeed(
      "A write in a crowd",
      CROWD.map((key) => run.write(key, 10)),
    ),
  "a full disk": async (scene) => {
    const failures = await within(PROMPT_MILLIS, "No write to a full disk had failed", writeUntilFull(scene))
    for (const { tag, message } of failures)
      assert.match(`${tag}: ${message}`, /^StoreFailed: .*(disk|space)/is, `A full disk gave ${tag}: ${message}`)
    await scene.home.makeRoom()
    await succeed("A write after there was room again", writeEach(scene))
  },
} satisfies Record<string, (scene: Scene) => Promise<void>>

export const ENDINGS = {
  "process.exit": ({ run }) => run.send({ kind: "exit" }),
  SIGKILL: ({ run }) => run.child.process.kill("SIGKILL"),
  "SIGKILL of every process": ({ home }) => home.crash(),
  "SIGKILL of every process, amid writes": async (scene) => {
    const writes = writeEach(scene)
    await Promise.race(writes)
    await Promise.all([scene.home.crash(), ...writes])
  },
  closing: async ({ run }) => {
    run.child.process.stdin!.end()
    assert.equal(await run.child.exited, 0, "A run failed as it closed.")
  },
} satisfies Record<string, (scene: Scene) => unknown>
