/** Plain JavaScript, so that the many processes of these tests need no loader. */
import { execSync, spawn } from "node:child_process"
import { appendFileSync, existsSync, writeFileSync } from "node:fs"
import { setTimeout as sleep } from "node:timers/promises"
import { Task } from "tutti"

export const whoAmI = Task.make("whoAmI", (_, { worker }) => ({ worker, pid: process.pid, module: import.meta.url }))

export const surroundings = Task.make("surroundings", () => ({
  cwd: process.cwd(),
  greeting: process.env.GREETING,
  token: process.env.TUTTI_TOKEN,
  canCollect: typeof globalThis.gc === "function",
}))

export const echo = Task.make("echo", (value) => value)

export const echoThrough = Task.make("echoThrough", ({ on, value }) => Task.call(echo, value, { on }))

export const shell = Task.make("shell", (command) => void execSync(command, { stdio: "inherit" }))

export const say = Task.make("say", (line) => console.log(line))

export const die = Task.make("die", () => process.kill(process.pid, "SIGKILL"))

export const exit = Task.make("exit", (code) => process.exit(code))

export const hoard = Task.make("hoard", () => {
  for (const kept = []; ; ) kept.push(Array.from({ length: 100_000 }, Math.random))
})

/** Holds its thread, as a computation would, but leaves the CPU to other tests. */
export const block = (millis) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)

export const compute = Task.make("compute", block)

/** Starts a subprocess, writes the ids of both processes to the file, and never yields again. */
export const loop = Task.make("loop", (file) => {
  const child = spawn("sleep", ["300"], { stdio: "ignore" })
  writeFileSync(file, JSON.stringify([process.pid, child.pid]))
  for (;;) block(20)
})

/** Writes the file, and a second one once its caller has given up. */
export const untilStopped = Task.make("untilStopped", (file, running) => {
  writeFileSync(file, "")
  while (!running.stopped()) block(5)
  writeFileSync(`${file}.stopped`, "")
})

/** Notes in the log that it has begun, and ends when the gate exists. */
export const gated = Task.make("gated", async ({ item, log, gate }) => {
  appendFileSync(log, `${item}\n`)
  while (gate !== undefined && !existsSync(gate)) await sleep(10)
  return item
})
