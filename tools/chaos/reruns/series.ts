/** A series of runs on one store. Each reads what those before it wrote, writes more, meets a hardship, and ends. */
import { once } from "node:events"
import type { Rig } from "../../../libs/transport-nats/test/processes.ts"
import { Dice } from "../Dice.ts"
import { within } from "../listen.ts"
import { HANG_MILLIS } from "../protocol.ts"
import { Expected } from "../Register.ts"
import { Home, type StoreName } from "./Home.ts"
import { Run } from "./Run.ts"
import { ENDINGS, HARDSHIPS, succeed, writeEach } from "./scenes.ts"

export const TRANSPORTS = ["in-process", "threads", "processes", "nats"] as const

export interface Episode {
  readonly transport: (typeof TRANSPORTS)[number]
  readonly hardship: keyof typeof HARDSHIPS
  readonly ending: keyof typeof ENDINGS
}

export interface SeriesOptions {
  readonly seed: number
  readonly store: StoreName
  readonly episodes: ReadonlyArray<Episode>
  /** For the writer. */
  readonly nodeFlags?: ReadonlyArray<string>
  log(line: string): void
}

/** It shows what the last of the others has left. */
const EPILOGUE: Episode = { transport: "in-process", hardship: "an easy time", ending: "closing" }

/** Every choice comes once before any comes again. */
export const randomEpisodes = (seed: number, count: number): Array<Episode> => {
  const dice = new Dice(seed, "episodes")
  const deal = <A>(choices: ReadonlyArray<A>) => Array.from({ length: count }, () => dice.shuffle(choices)).flat()
  const hardships = deal(Object.keys(HARDSHIPS) as Array<Episode["hardship"]>)
  const endings = deal(Object.keys(ENDINGS) as Array<Episode["ending"]>)
  return deal(TRANSPORTS)
    .slice(0, count)
    .map((transport, at) => ({ transport, hardship: hardships[at]!, ending: endings[at]! }))
}

/** Rejects at the first thing that is wrong. All that it starts ends when the rig closes. */
export const playSeries = async (
  rig: Rig,
  { seed, store, episodes, nodeFlags = [], log }: SeriesOptions,
): Promise<void> => {
  const dice = new Dice(seed, store)
  const home = new Home(rig, store)
  const expected = new Expected()
  for (const { transport, hardship, ending } of [...episodes, EPILOGUE]) {
    log(`${store} store, on ${transport}: ${hardship}, and then ${ending}`)
    const run = new Run(await home.startWriter(transport, nodeFlags), expected, log)
    const scene = { run, home, dice }
    await succeed(
      "A read in a new run",
      expected.keys.map((key) => run.read(key)),
    )
    for (let left = dice.between(1, 4); left > 0; left--) await succeed("A write", writeEach(scene))
    await HARDSHIPS[hardship](scene)
    await within(
      HANG_MILLIS,
      "A run had not ended",
      Promise.all([once(run.child.process, "exit"), ENDINGS[ending](scene)]),
    )
    await home.vacated()
  }
}
