import { execFile, spawnSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import fc from "fast-check"
import { describe, expect, test } from "vitest"
import { deserialize } from "#core"
import { MessageReader, writeMessage } from "#core/foreign"
import { EXAMPLES, Named } from "./examples.ts"
import { PERL, PYTHON, ROOT } from "./rig.ts"

const page = readFileSync(join(ROOT, "docs/protocol.md"), "utf8")

const documented = new Map(
  Array.from(page.matchAll(/^# (.+)\n((?:[0-9a-f|][0-9a-f |×]+\n)+)/gm), ([, title, bytes]) => [
    title,
    Buffer.from(bytes.replace(/(\w\w) × (\d+)/, (_, byte, count) => byte.repeat(count)).replace(/[\s|]/g, ""), "hex"),
  ]),
)

const all = Buffer.concat([...documented.values()])

const read = (chunks) => {
  const messages = []
  const reader = new MessageReader(
    (token) => new Named(token),
    (message) =>
      messages.push({
        ...message,
        call: message.call?.filter((it) => it !== undefined),
        value: deserialize(message.value),
      }),
  )
  for (const chunk of chunks) reader.push(chunk)
  return messages
}

describe("the examples in docs/protocol.md", () => {
  test("are what the adapter writes", () => {
    const bytesOf = (message) => Buffer.concat(writeMessage(message, ({ token }) => token))
    expect(documented).toEqual(new Map(Object.entries(EXAMPLES).map(([title, it]) => [title, bytesOf(it)])))
  })

  test("are read by the adapter, however they are cut", () => {
    const cuts = fc.array(fc.nat(all.length)).map((list) => [0, ...list.sort((a, b) => a - b)])
    const property = fc.property(cuts, (at) => {
      expect(read(at.map((start, index) => all.subarray(start, at[index + 1])))).toEqual(Object.values(EXAMPLES))
    })
    fc.assert(property, { seed: 1, numRuns: 30 })
  })

  test("are read and written by Python", () => {
    const env = { ...process.env, PYTHONPATH: join(ROOT, "libs/python/src") }
    const { stdout, stderr } = spawnSync(PYTHON, [join(import.meta.dirname, "relay.py")], { input: all, env })
    expect(String(stderr).trim().split("\n")).toEqual([
      "0 0 [] {'versions': [1], 'language': 'perl', 'tasks': {'half': {}}}",
      "1 1 ['run', 'half'] 3",
      "3 1 [] Error()",
      "2 2 [] {'a': [None, -1, 0.5, '\\xe9']}",
      "5 3 [] 16",
      "6 3 [] [18446744073709551616, {1: True}, datetime.datetime(1970, 1, 1, 0, 0, 1, tzinfo=datetime.timezone.utc)]",
      "6 3 [] array([ 1, -2], dtype=int16)",
      expect.stringMatching(/^6 3 \[\] array\(\[0\., 0\., /),
      "1 4 ['run', 'take'] <tutti channel 9>",
      "1 1 ['channel.take', 9, 4] None",
      "7 4 [] None",
      "4 4 [] None",
      "8 0 [] [9]",
    ])
    expect(read([stdout])).toEqual(Object.values(EXAMPLES))
  })
})

describe.concurrent("tutti conform", () => {
  const conform = (...args) =>
    new Promise((resolve) =>
      execFile(process.execPath, [join(ROOT, "apps/cli/bin/tutti.js"), "conform", ...args], (error, stdout) =>
        resolve({
          code: error?.code ?? 0,
          stdout,
          failed: Array.from(stdout.matchAll(/^FAILED (\S+):/gm), ([, rule]) => rule),
        }),
      ),
    )

  test("passes Python on every rule", async () => {
    const { code, stdout } = await conform("--", PYTHON, "-m", "tutti")
    expect([stdout, code]).toEqual([expect.stringContaining(" 0 failed, 0 optional"), 0])
  })

  test("passes the worker in Perl on the required rules", async () => {
    const { code, stdout } = await conform("--", ...PERL)
    expect([stdout, code]).toEqual([expect.stringMatching(/^12 passed, 0 failed/m), 0])
  })

  test("names the rules that a faulty SDK breaks, and no others", async () => {
    const faulty = readFileSync(PERL[1], "utf8")
      .replace('_tag => "Refused"', '_tag => "Other"')
      .replace("exit 0", "exit 3")
    const { code, failed, stdout } = await conform("--", "perl", "-e", faulty)
    expect([code, failed]).toEqual([1, ["errors.declared", "exit"]])
    expect(stdout).toContain("should be [ 'Refused', 'Refused', 3 ], and is [ 'Other', 'Other', 3 ]")
  })

  test("gives up on a program that never says hello", async () => {
    const { code, failed, stdout } = await conform("--timeout", "0.2", "--", "sleep", "60")
    expect([code, failed, stdout]).toEqual([1, ["hello"], expect.stringContaining("0.2 s passed without its Hello")])
  })
})
