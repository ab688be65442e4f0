import { execFile } from "node:child_process"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { Tutti } from "tutti"
import { expect, test } from "vitest"
import { defaultLimits } from "#core"

/** Threads and hosts inherit it. */
const NODE_OPTIONS = "--max-old-space-size=96"

const upTo = (most: number) => expect.toSatisfy((count: number) => count > 0 && count <= most, `1 to ${most}`)

// The limits are the core's, so one transport that moves memory and one that copies it stand for all.
test.for(["threads", "nats"])(
  "on %s, each limit refuses or holds back within a small heap, and the cluster goes on",
  async (transport, { signal }) => {
    const { stdout, stderr } = await promisify(execFile)(
      process.execPath,
      [join(import.meta.dirname, "modules/limitTrials.js")],
      {
        env: { ...process.env, NODE_OPTIONS, TUTTI_TRANSPORT: transport },
        maxBuffer: 2 ** 24,
        signal,
      },
    )
    expect(JSON.parse(stdout)).toEqual({
      valueBytes: ["valueBytes", "valueBytes"],
      depth: ["depth", "depth"],
      frameBytes: ["frameBytes", "frameBytes"],
      transitBytes: 16,
      itemKept: ["frameBytes", 1],
      calls: upTo(8 + 16),
      waitingSenders: "waitingSenders",
      mailbox: upTo(20 + 1),
      channel: upTo(20),
      subscription: upTo(20),
      afterwards: ["serving", "serving"],
    })
    expect(stderr.match(/x{1000}\n/g)).toHaveLength(200)
  },
)

test("a limit beyond what the protocol can carry is refused", async () => {
  await expect(Tutti.open({ limits: { depth: 2500 } })).rejects.toThrow(/limits.depth must be .* from 1 to 2499/)
  await expect(Tutti.open({ limits: { frameBytes: 2 ** 32 } })).rejects.toThrow(/limits.frameBytes must be/)
})

test("the table in the docs has each limit, with its default", () => {
  const page = readFileSync(join(import.meta.dirname, "../../../docs/limits.md"), "utf8")
  const rows = Array.from(page.matchAll(/^\| `limits\.(\w+)` *\| ([\d,]+)( MiB)?/gm), ([, key, number, unit]) => [
    key,
    Number(number!.replaceAll(",", "")) * (unit ? 2 ** 20 : 1),
  ])
  expect(Object.fromEntries(rows)).toEqual(defaultLimits)
})
