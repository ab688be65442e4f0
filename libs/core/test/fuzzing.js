/** Seeded damage for every room's parsers. `FUZZ_TIMES=100 FUZZ_SEED=7` runs a hundred times as many other cases. */
import { deepStrictEqual } from "node:assert"
import fc from "fast-check"

export const SEED = Number(process.env.FUZZ_SEED ?? 1)

export const TIMES = Number(process.env.FUZZ_TIMES ?? 1)

const BUILT_IN = [Object, Array, Function, Error, Map, Set, String, Promise].flatMap((type) => [type, type.prototype])

const shapes = () =>
  BUILT_IN.map((it) => [Object.getPrototypeOf(it), ...Reflect.ownKeys(it), it.constructor, it.toString])

/** Checks that many cases, and then that none has touched a prototype. */
export const fuzz = async (cases, inputs, check) => {
  const before = shapes()
  const property = fc.asyncProperty(inputs, async (input) => void (await check(input)))
  await fc.assert(property, { seed: SEED, numRuns: cases * TIMES, includeErrorInReport: true })
  deepStrictEqual(shapes(), before)
}

const choice = fc.noBias(fc.nat())

const pick = (list, index) => list[index % list.length]

const edits = (what) => fc.array(fc.tuple(choice, choice, what), { minLength: 1, maxLength: 3 })

const splice = (whole, [where, how, piece]) => {
  const at = where % (whole.length + 1)
  const [before, after, span] = [whole.slice(0, at), whole.slice(at), 1 + ((how >> 3) % 16)]
  const ways = [
    () => before + piece + after.slice(piece.length),
    () => before + piece + after,
    () => before + after.slice(span),
    () => before + after.slice(0, span) + after,
    () => before + (piece[0] ?? "") + after.slice(1),
    () => before,
  ]
  return pick(ways, how)()
}

/** Lengths and markers that claim much. */
const ODD_BYTES = [
  "\xff\xff\xff\xff",
  "\xff\xff\xff\x7f",
  "\0\0\0\0",
  "\xdd\x7f\xff\xff\xff",
  "\xc9\xff\xff\xff\xff",
  "\xc1",
  "\xa9__proto__",
  "\x91".repeat(3000),
]

const latin1 = (bytes) => Buffer.from(bytes).toString("latin1")

/** Functions that damage bytes. */
export const byteDamage = edits(
  fc.oneof(fc.uint8Array({ minLength: 1, maxLength: 4 }).map(latin1), fc.constantFrom(...ODD_BYTES)),
).map((list) => (bytes) => Buffer.from(list.reduce(splice, latin1(bytes)), "latin1"))

/** Any bytes, and damaged copies of the samples. */
export const bytesLike = (samples) =>
  fc.oneof(fc.uint8Array({ maxLength: 64 }).map(Buffer.from), {
    weight: 4,
    arbitrary: fc.tuple(choice, byteDamage).map(([index, damage]) => damage(pick(samples, index))),
  })

const ODD_TEXTS = [
  "",
  "__proto__",
  "constructor",
  "toString",
  "-1",
  "4000000000",
  "9".repeat(400),
  "1e999",
  "NaN",
  "\0",
  "\n",
  "\ud800",
  "%",
  "[".repeat(20_000),
]

/** Any text, and damaged copies of the samples. */
export const textLike = (samples) =>
  fc.oneof(fc.string({ unit: "binary" }), {
    weight: 4,
    arbitrary: fc
      .tuple(choice, edits(fc.oneof(fc.string({ maxLength: 3 }), fc.constantFrom(...ODD_TEXTS))))
      .map(([index, list]) => list.reduce(splice, pick(samples, index))),
  })

const ODD_JSON = `[null, true, 0, -1, 1, 2, 0.5, 2147483647, 4294967296, 9007199254740992, 1e300, [], [[]], [null], {},
  {"__proto__": {"touched": 1}}, {"constructor": {"prototype": {"touched": 1}}}, {"length": 4000000000}, {"toString": 0}]`

/** What a parser is least ready for. */
export const oddValue = fc.oneof(
  { weight: 4, arbitrary: choice.map((index) => pick(JSON.parse(ODD_JSON), index)) },
  fc.constantFrom(undefined, Number.NaN, Infinity, ...ODD_TEXTS),
  fc.jsonValue({ maxDepth: 2 }),
)

const isPlain = (value) => Array.isArray(value) || (value && Object.getPrototypeOf(value) === Object.prototype)

const replace = (value, [where, how, odd], open) => {
  const opened = open(value)
  if (opened && how % 4 > 0) return opened.close(replace(opened.value, [where, how >> 2, odd], open))
  const entries = isPlain(value) ? Object.entries(value) : []
  if (entries.length === 0) return odd
  const at = where % entries.length
  const [key, child] = entries[at]
  const deeper = [Math.floor(where / entries.length), how >> 3, odd]
  if (how % 16 === 0) entries.splice(at, 1)
  else if (how % 16 === 1) entries.push(["__proto__", odd])
  else entries[at] = [key, how % 16 < 5 ? odd : replace(child, deeper, open)]
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries)
}

/** Functions that copy a value with a few parts wrong. `open` may look inside what is not plain data. */
export const valueDamage = edits(oddValue).map(
  (list) =>
    (value, open = () => undefined) =>
      list.reduce((damaged, edit) => replace(damaged, edit, open), value),
)

/** Copies of the samples with a few parts wrong. */
export const valuesLike = (samples) =>
  fc.tuple(choice, valueDamage).map(([index, damage]) => damage(pick(samples, index)))

/** The JSON of those, or damaged JSON of the samples. */
export const jsonLike = (samples) =>
  fc.oneof(
    valuesLike(samples).map((value) => Buffer.from(JSON.stringify(value) ?? "")),
    bytesLike(samples.map((sample) => Buffer.from(JSON.stringify(sample)))),
  )

/** Gives the result, or nothing if it throws an error of that class. Any other error is the finding. */
export const orRefusal = (type, parse) => {
  try {
    return parse()
  } catch (error) {
    if (error instanceof type) return undefined
    throw error
  }
}
