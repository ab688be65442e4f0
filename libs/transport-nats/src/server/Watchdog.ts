/**
 * Watches the JetStream of one process of a private server. A write to a full disk stops a stream for good: 2.9
 * deadlocks silently, and later servers log the error and answer no more writes. Only a restart helps, once there is
 * room.
 */
import { setTimeout as sleep } from "node:timers/promises"
import { within } from "#host"
import type { Route } from "#host/carrier"
import { connect, type JetStreamManager, type NatsConnection } from "../connection.ts"
import { DISK_SUBJECT, diskTrouble } from "./disk.ts"
import { StreamPositions } from "./StreamPositions.ts"

/** How often the streams are listed, and how long the answer may take before the disk is suspected. */
const ROUND_MILLIS = 500

/**
 * A server that is silent for 15 s is stuck, even if its disk was never seen full. Counting rounds, not time, keeps a
 * pause of this program from being blamed on the server.
 */
const MAX_SILENT_ROUNDS = 30

export interface Watched {
  /** Whether the server has logged that it could not write. */
  readonly hasFailedToWrite: boolean
  /** Kills the server, so that it is restarted. */
  recycle(): void
}

export class Watchdog {
  readonly #directory: string
  readonly #positions: StreamPositions
  readonly #connections: Array<NatsConnection> = []
  #streams: JetStreamManager["streams"] | undefined
  #probing: Promise<string> | undefined
  #loss: string | undefined
  /** This and `#wasFull` are reset whenever the server answers. */
  #silentRounds = 0
  #wasFull = false
  #isClosed = false

  constructor(directory: string) {
    this.#directory = directory
    this.#positions = new StreamPositions(directory)
  }

  /**
   * Starts watching. Returns an error message if the server has lost data. The recorded positions are then left as they
   * are, so that the next run reports the loss too.
   */
  async start(route: Route, server: Watched): Promise<string | undefined> {
    // A deadlocked server stops reading from whoever asks it about a stream, so nodes are answered on another connection.
    const [asking, answering] = [await this.#connect(route), await this.#connect(route)]
    answering.subscribe(DISK_SUBJECT, {
      callback: (_, request) => void this.#probe().then((trouble) => answering.isClosed() || request.respond(trouble)),
    })
    const timeout = MAX_SILENT_ROUNDS * ROUND_MILLIS
    const { streams } = await asking.jetstreamManager({ checkAPI: false, timeout })
    this.#loss = this.#positions.lossIn(await streams.list().next())
    this.#streams = streams
    void this.#watch(server)
    return this.#loss
  }

  /** Records where the streams end, if the server still answers, and closes. */
  async finish(): Promise<void> {
    await within(ROUND_MILLIS, this.#list())
    await this.close()
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await Promise.all(this.#connections.map((connection) => connection.close()))
  }

  async #connect(route: Route): Promise<NatsConnection> {
    const connection = await connect(route)
    this.#connections.push(connection)
    if (this.#isClosed) await this.close()
    return connection
  }

  async #watch(server: Watched): Promise<void> {
    let listing: Promise<unknown> | undefined
    while (!this.#isClosed) {
      this.#silentRounds++
      listing ??= this.#list().finally(() => (listing = undefined))
      await sleep(ROUND_MILLIS, undefined, { ref: false })
      if (this.#isClosed || (this.#silentRounds === 0 && !server.hasFailedToWrite)) continue
      const hasRoom = (await this.#probe()) === ""
      const isStuck = server.hasFailedToWrite || this.#silentRounds >= (this.#wasFull ? 1 : MAX_SILENT_ROUNDS)
      if (hasRoom && isStuck && !this.#isClosed) return server.recycle()
    }
  }

  async #list(): Promise<void> {
    const streams = await this.#streams
      ?.list()
      .next()
      .catch(() => undefined)
    if (!streams) return
    this.#silentRounds = 0
    this.#wasFull = false
    if (this.#loss === undefined) this.#positions.record(streams)
  }

  #probe(): Promise<string> {
    this.#probing ??= diskTrouble(this.#directory).then((trouble) => {
      this.#probing = undefined
      this.#wasFull ||= trouble !== ""
      return trouble
    })
    return this.#probing
  }
}
