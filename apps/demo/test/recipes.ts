/** What the tests of the recipes share: the one-file build, the Dockerfile's image, and a client that keeps the service busy. */
import { execFile, execFileSync, spawn } from "node:child_process"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { chmodSync, copyFileSync, cpSync, mkdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { promisify } from "node:util"
import { expect } from "vitest"
import { root } from "./demo.ts"

export const RECIPES = join(root, "apps/demo/deploy")

export const SECRETS = {
  TUTTI_TOKEN: `t${randomBytes(32).toString("hex")}`,
  DEMO_TOKEN: randomBytes(32).toString("hex"),
}

/** Fills that folder with the recipes and the build. */
export const bundleInto = async (folder: string): Promise<void> => {
  cpSync(RECIPES, folder, { recursive: true })
  await promisify(execFile)(process.execPath, [join(root, "tools/bundle.mjs"), join(folder, "demo.mjs")])
}

/** The arguments of one of the Dockerfile's instructions. */
export const dockerfile = (instruction: string): Array<string> => {
  const line = readFileSync(join(RECIPES, "Dockerfile"), "utf8")
    .split("\n")
    .find((it) => it.startsWith(`${instruction} `))!
  return line.includes("[") ? JSON.parse(line.slice(line.indexOf("["))) : line.split(" ").slice(1)
}

/** Makes `cwd` what the image's working directory is, from a folder of `bundleInto`. */
export const layOut = (context: string, cwd: string): void => {
  mkdirSync(cwd, { recursive: true })
  chmodSync(cwd, 0o755)
  for (const file of dockerfile("COPY").slice(0, -1)) copyFileSync(join(context, file), join(cwd, file))
  // The image's user "node" is the one that USER names by number.
  const commands = dockerfile("RUN").join(" ")
  execFileSync("sh", ["-c", commands.replace("chown node", `chown ${dockerfile("USER")[0]}`)], { cwd })
}

/** What a load prints if no request fails, every job has the same result, and all are there at its end. */
export const ALL_WELL = [expect.stringMatching(/^done: \{"estimate":3\.1\d+\}$/), "kept"]

/** Runs `load.mjs` against that URL, behind a command that enters its network. */
export const startLoad = (url: string, enter: ReadonlyArray<string> = []) => {
  const [program, ...args] = [...enter, process.execPath, join(import.meta.dirname, "load.mjs"), url]
  const child = spawn(program!, args, { env: { ...process.env, ...SECRETS }, stdio: ["pipe", "pipe", "inherit"] })
  const lines: Array<string> = []
  const output = createInterface({ input: child.stdout }).on("line", (line) => lines.push(line))
  const closed = once(child, "close")
  return {
    /** Waits for a job that was sent after this moment: each of the three callers may have one under way. */
    async goesOn(): Promise<void> {
      for (const count = lines.length + 4; lines.length < count; ) await once(output, "line")
    },
    /** The different lines that it has printed. */
    async end(): Promise<Array<string>> {
      child.stdin.end()
      await closed
      return [...new Set(lines)]
    },
    kill: () => void child.kill("SIGKILL"),
  }
}
