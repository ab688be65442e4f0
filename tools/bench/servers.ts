/** The servers that peers need, on loopback. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { connect } from "node:net"
import { setTimeout } from "node:timers/promises"
import { freePort } from "../freePort.ts"
import { ensureNatsServer } from "../natsServer.mjs"

const START_TIMEOUT_MILLIS = 10_000
const POLL_MILLIS = 25

const accepts = (port: number): Promise<boolean> => {
  const socket = connect(port, "127.0.0.1")
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy())
}

/** Starts a server whose last argument is its port, and gives that port once it listens. */
export const startServer = async (
  command: string,
  args: ReadonlyArray<string>,
  finished: AbortSignal,
): Promise<string> => {
  const port = await freePort()
  const server = spawn(command, [...args, String(port)], { stdio: "ignore" })
  await once(server, "spawn")
  finished.addEventListener("abort", () => server.kill())
  for (let waited = 0; waited < START_TIMEOUT_MILLIS && server.exitCode === null; waited += POLL_MILLIS) {
    if (await accepts(port)) return String(port)
    await setTimeout(POLL_MILLIS)
  }
  throw new Error(`${command} did not listen on port ${port}.`)
}

/** The variables with which a program finds a broker of its own. */
export const startNats = async (finished: AbortSignal): Promise<Record<string, string>> => {
  const port = await startServer(ensureNatsServer() ?? "nats-server", ["-a", "127.0.0.1", "-p"], finished)
  return { BENCH_NATS_URL: `nats://127.0.0.1:${port}` }
}
