/** A pipeline in two languages, joined by channels: TypeScript plays notes, Python finds their pitch, TypeScript names them. */
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Channel, Cluster, Task } from "tutti"
import { BadInput } from "../input.ts"

const SAMPLES_PER_SECOND = 8192
const SAMPLES_PER_NOTE = 8192
const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"]

/** A4, as MIDI numbers it. */
const CONCERT_PITCH = { key: 69, hertz: 440 }

/** The build leaves it in src. */
const PYTHON_STAGE = fileURLToPath(new URL("../../src/programs/polyglot.py", import.meta.url))

const play = Task.make(
  "polyglot.play",
  async ({ keys, sounds }: { keys: ReadonlyArray<number>; sounds: Channel.Channel<Float64Array> }) => {
    for (const key of keys) {
      const hertz = CONCERT_PITCH.hertz * 2 ** ((key - CONCERT_PITCH.key) / 12)
      const sample = (_: unknown, at: number) =>
        Math.sin((2 * Math.PI * hertz * at) / SAMPLES_PER_SECOND) + 2 * (Math.random() - 0.5)
      await sounds.put(Float64Array.from({ length: SAMPLES_PER_NOTE }, sample))
    }
  },
)

const listen = Task.declare<
  { sounds: Channel.Channel<Float64Array>; pitches: Channel.Channel<number>; rate: number },
  null
>("polyglot.listen")

const nameOf = (hertz: number): string => {
  const key = Math.round(CONCERT_PITCH.key + 12 * Math.log2(hertz / CONCERT_PITCH.hertz))
  return `${NAMES[key % 12]}${Math.floor(key / 12) - 1}`
}

const keyOf = (note: string): Effect.Effect<number, BadInput> => {
  const [, name = "", octave] = /^([A-G]#?)([2-7])$/.exec(note.toUpperCase()) ?? []
  return NAMES.includes(name)
    ? Effect.succeed(NAMES.indexOf(name) + 12 * (Number(octave) + 1))
    : Effect.fail(new BadInput({ message: `"${note}" is no note. Write one from C2 to B7, such as A4 or F#3.` }))
}

export const polyglot = Effect.fnUntraced(function* (notes: ReadonlyArray<string>, python: string) {
  const keys = yield* Effect.forEach(notes, keyOf)
  // Without a JavaScript worker, the first stage runs on this node.
  const [player] = yield* Cluster.available
  yield* Cluster.add(1, { command: [python, "-m", "tutti", PYTHON_STAGE] })
  // A stage that ends closes its channel, and one that fails passes its error down the line.
  const sounds = yield* Channel.produce((sounds: Channel.Channel<Float64Array>) =>
    Task.call(play, { keys, sounds }, { on: player }),
  )
  const pitches = yield* Channel.produce((pitches: Channel.Channel<number>) =>
    Task.call(listen, { sounds, pitches, rate: SAMPLES_PER_SECOND }),
  )
  yield* Stream.runForEach(Channel.toStream(pitches), (hertz) =>
    Effect.sync(() => console.log(`Python heard ${hertz.toFixed(0).padStart(4)} Hz, which is ${nameOf(hertz)}`)),
  )
})
