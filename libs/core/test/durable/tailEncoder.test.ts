import fc from "fast-check"
import { expect, test } from "vitest"
import { decode } from "../../src/durable/stored/format.ts"
import { TailEncoder } from "../../src/durable/stored/TailEncoder.ts"

const ITEMS = [null, { n: 1 }, { bytes: new Uint8Array(300) }].flatMap((value) =>
  ["a", "\ud800"].map((key) => [key, value]),
)

test("each tail is read back as it was given, whatever it shares with the one before", () => {
  const holds = (tails) => {
    const encoder = new TailEncoder()
    for (const [serial, tail] of tails.entries())
      expect(decode("The mail", encoder.encode({ serial }, tail))).toEqual({ format: 1, serial, tail })
  }
  fc.assert(fc.property(fc.array(fc.array(fc.constantFrom(...ITEMS), { maxLength: 4 })), holds), { seed: 1 })
})
