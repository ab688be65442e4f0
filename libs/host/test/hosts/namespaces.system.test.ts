/** Two network namespaces with one cable between them stand for two machines. Neither has any other way out. */
import { execFileSync } from "node:child_process"
import { randomBytes } from "node:crypto"
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { useStandIns } from "../../../cluster-managers/test/standIns.ts"
import { ANY_BUT_OPTIONS, allowWarnings } from "../../../runtime/test/warnings.ts"
import { ask, eventually, gone, loopers, PROGRAM, type Rig, SECRET, SILENCE_MILLIS, test, WORKER } from "./clusters.ts"

allowWarnings(ANY_BUT_OPTIONS)

const NEAR = "192.0.2.1"

const standIns = useStandIns()

const ip = (command: string) => execFileSync("ip", command.split(" "))

const twoMachines = (rig: Rig) => {
  const [near, far] = ["near", "far"].map((side) => `tutti-${side}-${randomBytes(4).toString("hex")}`)
  for (const name of [near, far]) {
    ip(`netns add ${name}`)
    rig.defer(() => ip(`netns delete ${name}`))
  }
  ip(`-n ${near} link add cable type veth peer name cable netns ${far}`)
  for (const [name, address] of [
    [near, NEAR],
    [far, "192.0.2.2"],
  ]) {
    ip(`-n ${name} address add ${address}/24 dev cable`)
    for (const device of ["lo", "cable"]) ip(`-n ${name} link set ${device} up`)
  }
  const on =
    (name?: string) =>
    (argv: ReadonlyArray<string>, env: NodeJS.ProcessEnv = {}) =>
      rig.run(["ip", "netns", "exec", name!, ...argv], { env })
  return { near: on(near), far: on(far), cut: () => ip(`-n ${far} link set cable down`) }
}

/** Prints each frame on the cable, in hexadecimal. */
const TAP = `
import socket
tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
tap.bind(("cable", 0))
print("listening", flush=True)
while True: print(tap.recv(65536).hex(), flush=True)`

test("a host in a namespace of its own joins, and when it is cut off both sides say so", async ({ rig }) => {
  const { near, far, cut } = twoMachines(rig)
  const options = { transport: { kind: "nats", silence: SILENCE_MILLIS, downtime: 1000 }, manager: "elastic" }
  const program = near([...PROGRAM, JSON.stringify(options)], { TUTTI_ADVERTISE: NEAR })
  const [, flags] = await program.says(/tutti worker (--url tutti:\/\/192\.0\.2\.1:9009 .*)\n/)
  const host = far([...WORKER, ...flags!.split(" "), "--threads", "1"])
  ask(program, "loop", join(rig.directory, "pids"))
  const looping = await loopers(join(rig.directory, "pids"))
  cut()
  await program.says(/loop failed: WorkerLost.*was silent for 2.5 s/)
  expect(await host.exited).toBe(1)
  expect(host.output).toMatch(/was cut off|heard nothing from the controller/)
  await gone(...looping)
})

test("beyond loopback, neither the secret nor the data shows in traffic, arguments, logs or errors", async ({
  rig,
}) => {
  const { near, far } = twoMachines(rig)
  const tap = far(["python3", "-c", TAP])
  await tap.says(/listening/)
  const program = near([...PROGRAM, '{ "manager": { "kind": "elastic", "host": "0.0.0.0" } }'])
  const [, url, file] = await program.says(/--url (tutti:\/\/192\.0\.2\.1:9009) --token-file (\S+)\n/)
  const secret = readFileSync(file!, "utf8").trim()

  const stranger = far([...WORKER, "--url", url!], { TUTTI_TOKEN: `${secret}0` })
  expect(await stranger.exited).toBe(1)
  expect(stranger.output).toContain("the secret is wrong")

  const host = far([...WORKER, "--url", url!, "--threads", "1"], { TUTTI_TOKEN: secret })
  ask(program, "echo", "confidential")
  await program.says(/echo gave "confidential"/)
  const commands = execFileSync("ps", ["-A", "-ww", "-o", "args="], { encoding: "utf8" })
  program.process.stdin!.end()
  expect([await program.exited, await host.exited]).toEqual([0, 0])

  const traffic = tap.output
    .split("\n")
    .map((frame) => Buffer.from(frame, "hex").toString("latin1"))
    .join("")
  expect(traffic).toContain('"tls_required":true')
  expect(traffic).not.toContain("confidential")
  expect(commands).toContain("nats-server")
  for (const text of [traffic, commands, program.output, host.output, stranger.output])
    expect(text).not.toContain(secret)
})

const filesUnder = (directory: string): Array<string> =>
  readdirSync(directory, { recursive: true, encoding: "utf8" })
    .map((name) => join(directory, name))
    .filter((path) => statSync(path).isFile())

test.for([{ kind: "lsf" }, { kind: "lsf", attached: true }, { kind: "pbs" }])(
  "with the manager %j, it is in no script, log, command or job's environment, but in private files alone",
  async (manager, { rig }) => {
    const { near } = twoMachines(rig)
    const options = { manager: { ...manager, logDir: "logs", prologue: "env >job.env" }, workers: 1 }
    const env = { TUTTI_ADVERTISE: NEAR, TUTTI_TOKEN: SECRET, TMPDIR: rig.directory }
    const program = near([...PROGRAM, JSON.stringify(options)], env)
    ask(program, "say", "a line for the log")
    await program.says(/say gave/)
    const commands = execFileSync("ps", ["-A", "-ww", "-o", "args="], { encoding: "utf8" })
    const files = [rig.directory, standIns.dir]
      .flatMap(filesUnder)
      .map((path) => ({ path, text: readFileSync(path, "utf8"), mode: statSync(path).mode & 0o777 }))
    program.process.stdin!.end()
    expect(await program.exited).toBe(0)

    const holding = (words: string) => files.filter(({ text }) => text.includes(words))
    expect(holding("TUTTI_HOST_INDEX=0").map(({ path }) => path)).toContain(join(rig.directory, "job.env"))
    if (!manager.attached) expect(holding(`--url=tutti://${NEAR}`)).not.toEqual([])
    const keepers = holding(SECRET)
    expect(keepers.map(({ path, mode }) => `${path.split(".").at(-1)} ${mode.toString(8)}`).sort()).toEqual(
      manager.attached ? ["conf 600"] : ["conf 600", "secret 600"],
    )
    expect(commands + program.output).not.toContain(SECRET)
    await eventually(() => expect(keepers.filter(({ path }) => existsSync(path))).toEqual([]))
  },
)
