import { join } from "node:path"
import { expect, test } from "vitest"
import { allowWarnings, WORKER_LOST } from "../../libs/runtime/test/warnings.ts"
import { Rig } from "../../libs/transport-nats/test/processes.ts"
import { STORES } from "../chaos/reruns/Home.ts"
import { type Episode, playSeries, type SeriesOptions } from "../chaos/reruns/series.ts"

// A full disk causes the first two. The others come if a program sees its children killed just before it is.
allowWarnings(/could not tidy/, /stopped storing writes/, /private NATS server died/, WORKER_LOST)

const AGED: Episode = { transport: "in-process", hardship: "keys of every age", ending: "SIGKILL of every process" }

const EPISODES: ReadonlyArray<Episode> = [
  AGED,
  { transport: "in-process", hardship: "an easy time", ending: "SIGKILL of every process, amid writes" },
  { transport: "processes", hardship: "a full disk", ending: "SIGKILL" },
  { transport: "threads", hardship: "a crowd of entities", ending: "process.exit" },
]

const play = async (options: Omit<SeriesOptions, "seed" | "log">): Promise<void> => {
  const rig = new Rig()
  await playSeries(rig, { seed: 1, log: console.log, ...options }).finally(() => rig.close())
}

const SLOW = { timeout: 400_000 }

test.concurrent.for(STORES)(
  "the %s store keeps every acknowledged write through hardships and unclean exits",
  SLOW,
  (store) => expect(play({ store, episodes: EPISODES })).resolves.toBeUndefined(),
)

test("the chaos run catches a bucket whose history an old server trims as it recovers", SLOW, async () => {
  const nodeFlags = ["--import", join(import.meta.dirname, "../chaos/reruns/breakHistory.mjs")]
  await expect(play({ store: "outside-jetstream", episodes: [AGED], nodeFlags })).rejects.toThrow(
    /A write was lost|A read in a new run failed/,
  )
})
