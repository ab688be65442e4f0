/** A server whose named actor answers separate client programs, and whose topic tells them of each change. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"
import { createInterface } from "node:readline"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Actor, Channel, Topic, Tutti } from "tutti"
import { BadInput, reasonOf } from "../input.ts"

interface Change {
  readonly key: string
  readonly value: string
}

const changes = Topic.make<Change>("cache.changes")

const Cache = Actor.make("cache", () => {
  const entries = new Map<string, string>()
  return {
    get: (key: string) => entries.get(key),
    keys: () => [...entries.keys()],
    set: (change: Change) => {
      entries.set(change.key, change.value)
      return Topic.publish(changes, change)
    },
  }
})

const COMMANDS = "get KEY, set KEY VALUE, keys"

/** The same on the server's stdin and on a client's command line. */
const obey = Effect.fnUntraced(function* ([command, key, ...words]: ReadonlyArray<string>) {
  const cache = yield* Actor.named(Cache, "cache")
  if (command === "set" && key !== undefined && words.length > 0)
    return yield* cache.ask.set({ key, value: words.join(" ") })
  if (command === "keys" && key === undefined) return (yield* cache.ask.keys()).forEach((name) => console.log(name))
  if (command !== "get" || key === undefined || words.length > 0)
    return yield* new BadInput({ message: `The commands are ${COMMANDS}; on the server quit, and in a client watch.` })
  const value = yield* cache.ask.get(key)
  if (value === undefined) return yield* new BadInput({ message: `The cache has no "${key}".` })
  console.log(value)
})

const watch = Effect.gen(function* () {
  // A reader that has stopped must not stop the cache.
  const subscription = yield* Topic.subscribe(changes, { overflow: "drop-oldest" })
  let told = 0
  const show = Effect.fnUntraced(function* ({ key, value }: Change) {
    const dropped = yield* Topic.dropped(subscription)
    if (dropped > told) console.error(`${dropped - told} changes were missed.`)
    told = dropped
    console.log(`${key} = ${value}`)
  })
  return Stream.runForEach(Channel.toStream(subscription), show)
})

/** The file holds the secret, so only its owner may read it. One that a killed server left is replaced. */
const advertise = (file: string) =>
  Effect.acquireRelease(
    Effect.flatMap(Tutti.address, (address) =>
      Effect.try({
        try: () => {
          mkdirSync(dirname(file), { recursive: true })
          rmSync(file, { force: true })
          writeFileSync(file, JSON.stringify(address), { mode: 0o600, flag: "wx" })
        },
        catch: (error) =>
          new BadInput({
            message: `Cannot write ${file}: ${reasonOf(error)}. Give another --address.`,
          }),
      }),
    ),
    () => Effect.sync(() => rmSync(file, { force: true })),
  )

export const serve = Effect.fnUntraced(function* (addressFile: string) {
  yield* Actor.spawn(Cache, undefined, { name: "cache" })
  yield* Effect.forkScoped(yield* watch)
  yield* advertise(addressFile)
  console.error(`The cache is ready. Type ${COMMANDS} or quit. Or, in another terminal: npm start -- cache get KEY`)

  yield* Effect.addFinalizer(() => Effect.sync(() => process.stdin.destroy()))
  const lines = yield* Channel.fromStream(createInterface({ input: process.stdin })[Symbol.asyncIterator]())
  // A server in the background has no input, and serves on.
  yield* Channel.toStream(lines).pipe(
    Stream.concat(Stream.never),
    Stream.map((line) => line.trim()),
    Stream.filter((line) => line !== ""),
    Stream.takeWhile((line) => line !== "quit"),
    Stream.runForEach((line) =>
      Effect.catch(obey(line.split(/\s+/)), ({ message }) => Effect.sync(() => console.error(message))),
    ),
  )
})

export const client = Effect.fnUntraced(function* (addressFile: string, words: ReadonlyArray<string>) {
  const address = yield* Effect.try({
    try: (): Tutti.ConnectOptions => JSON.parse(readFileSync(addressFile, "utf8")),
    catch: (error) =>
      new BadInput({ message: `Cannot read ${addressFile}: ${reasonOf(error)}. Start a server: npm start -- cache` }),
  })
  const request = Effect.gen(function* () {
    if (words.join(" ") !== "watch") return yield* obey(words)
    const showing = yield* watch
    console.error("Watching for changes. Ctrl-C ends it.")
    yield* showing
  })
  yield* Effect.provide(Effect.scoped(request), Tutti.connect(address))
})
