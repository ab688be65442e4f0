import { execFileSync } from "node:child_process"
import { chmodSync, readdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { Demo, folderWith, root } from "./demo.ts"

const byGrep = (directory: string) => {
  const options = { encoding: "latin1", maxBuffer: Infinity, env: { ...process.env, LC_ALL: "C" } } as const
  const found = execFileSync("grep", ["-rohIE", "[A-Za-z_$][A-Za-z0-9_$]*", directory], options).trimEnd().split("\n")
  const counts = new Map<string, number>()
  for (const symbol of found) counts.set(symbol, (counts.get(symbol) ?? 0) + 1)
  return { symbols: found.length, counts }
}

const histogramOf = async (directory: string, env?: Record<string, string>) => {
  const { stdout, ...ending } = await new Demo(["histogram", directory, "--json", "--top", "1e6"], env).ended()
  const { top, ...totals } = JSON.parse(stdout) as { top: Array<{ symbol: string; count: number }> }
  return { ...ending, ...totals, counts: new Map(top.map(({ symbol, count }) => [symbol, count])) }
}

test.each(["in-process", "threads"])("every count agrees with grep, on %s", async (transport) => {
  const directory = join(root, "node_modules/effect/src/internal")
  const files = readdirSync(directory, { recursive: true, withFileTypes: true }).filter((it) => it.isFile()).length
  expect(await histogramOf(directory, { TUTTI_TRANSPORT: transport })).toEqual({
    code: 0,
    stderr: "",
    files,
    ...byGrep(directory),
  })
})

test("odd files are counted as grep counts them, and what is skipped is named", async () => {
  const directory = folderWith({
    "keys.js": "__proto__ constructor 9lives $x a1 naïve",
    "deep/er/latin1.txt": Buffer.from("café crème", "latin1"),
    "symbols across pieces.txt": "0straddling\n".repeat(200_000),
    empty: "",
    "image.png": Buffer.from("PNG\0hidden"),
  })
  symlinkSync(directory, join(directory, "deep/loop"))
  execFileSync("mkfifo", [join(directory, "fifo")])
  const result = await histogramOf(directory)
  expect(result).toMatchObject({ code: 0, files: 4, ...byGrep(directory) })
  for (const skipped of ["image.png: a binary file", "loop: a link", "fifo: not a regular file"])
    expect(result.stderr).toContain(skipped)
})

test("an unreadable file is named, the rest is counted, and the exit code is 1", async () => {
  const directory = folderWith({ open: "a b", locked: "c" })
  chmodSync(join(directory, "locked"), 0)
  const mayReadAll = process.getuid?.() === 0
  const demo = [...(mayReadAll ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : []), process.execPath]
  const { code, stdout, stderr } = await new Demo(
    [join(root, "apps/demo/dist/main.js"), "histogram", directory, "--json"],
    {},
    demo,
  ).ended()
  expect(stderr).toBe(`Could not read ${directory}/locked: permission denied. The counts leave it out.\n`)
  expect({ code, ...JSON.parse(stdout) }).toMatchObject({ code: 1, files: 1, symbols: 2 })
})

test("a missing directory gets one line, and exit code 2", async () => {
  expect(await new Demo(["histogram", "nowhere"], { TUTTI_TRANSPORT: "in-process" }).ended()).toEqual({
    code: 2,
    stdout: "",
    stderr: "Cannot list nowhere: no such file or directory. Name a directory to count in.\n",
  })
})

test("an empty directory has no symbols", async () => {
  expect(await histogramOf(folderWith({}), { TUTTI_TRANSPORT: "in-process" })).toMatchObject({
    code: 0,
    files: 0,
    symbols: 0,
  })
})

test("it draws bars, and --compare times a plain loop and each number of workers", async () => {
  const { code, stdout } = await new Demo(["histogram", folderWith({ a: "x x", b: "yy" }), "--compare"]).ended()
  expect(stdout).toMatch(/^ x █{50} 2\nyy █{25} 1\n\n3 symbols in 2 files/)
  expect(stdout).toMatch(/plain loop .* ms.*\n1 worker .* ms.*\n2 workers .* ms/)
  expect(code).toBe(0)
})

test("a mistyped transport is answered with the right name", async () => {
  const { code, stderr } = await new Demo([], { TUTTI_TRANSPORT: "thraeds" }).ended()
  expect(stderr).toMatch(/TUTTI_TRANSPORT.*Did you mean "threads"/)
  expect(code).toBe(1)
})
