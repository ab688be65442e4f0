/** Requests to JetStream that ride out a server's restart, and that find out why a server which is up does not answer. */
import { setTimeout as sleep } from "node:timers/promises"
import { messageOf, type Route } from "tutti/host/carrier"
import { connect, type NatsConnection } from "../connection.ts"
import { DISK_SUBJECT, NO_ROOM } from "../server/disk.ts"

/** As long as hosts wait for a server that is down. */
const PATIENCE_MILLIS = 60_000
export const RETRY_MILLIS = 100

/** No server answers a write that finds its disk full, so a request that takes this long is looked into. */
const SLOW_MILLIS = 2000

/** A lone server that greets new connections, and leaves a request unanswered for this long, will never answer it. */
const STUCK_MILLIS = 10_000

/** JetStream has no leader, the stream is offline, or (from server 2.11) another write of the key is under way. */
const TRANSIENT_API_CODES = [10_008, 10_118, 10_164]

/** With no further code, it is a leader's word that it could not replicate a write, as when it has just lost the lead. */
const UNAVAILABLE = 503

/** The last is an answer that was damaged on the way. */
const TRANSIENT_CODES = ["TIMEOUT", "503", "DISCONNECT", "BAD_JSON"]

const FULL_DISK_ADVICE = "Make room on the disk that holds its `store_dir`, and then restart the server."

export interface NatsFailure {
  readonly code?: string
  readonly api_error?: { readonly code?: number; readonly err_code?: number }
}

export const isTransient = ({ code, api_error }: NatsFailure): boolean => {
  if (!api_error) return TRANSIENT_CODES.includes(code ?? "")
  return api_error.err_code ? TRANSIENT_API_CODES.includes(api_error.err_code) : api_error.code === UNAVAILABLE
}

export const retrying = async <A>(
  attempt: () => Promise<A>,
  shouldRetry: (error: NatsFailure) => boolean | Promise<boolean>,
): Promise<A> => {
  const deadline = performance.now() + PATIENCE_MILLIS
  for (;;) {
    try {
      return await attempt()
    } catch (error) {
      if (!(await shouldRetry(error as NatsFailure)) || performance.now() > deadline) throw error
      await sleep(RETRY_MILLIS)
    }
  }
}

/** What a new connection finds. The one that sent the request is no use, since a deadlocked server stops reading it. */
interface ServerHealth {
  /** Of a private server: what is wrong with its disk, or "". Its program restarts it when that helps. */
  readonly disk?: string
  /** Of an outside server that keeps the bucket alone: the id of its present life. */
  readonly loneServer?: string | undefined
}

const diagnose = async (route: Route): Promise<ServerHealth> => {
  const connection = await connect(route, { reconnect: false }).catch(() => undefined)
  if (!connection) return {}
  const { cluster, jetstream, server_id } = connection.info ?? {}
  try {
    return { disk: (await connection.request(DISK_SUBJECT, undefined, { timeout: SLOW_MILLIS })).string() }
  } catch (error) {
    // A timeout means that a private server's program is busy.
    return jetstream && !cluster && (error as NatsFailure).code !== "TIMEOUT" ? { loneServer: server_id } : {}
  } finally {
    await connection.close()
  }
}

export class Requests {
  readonly #connection: NatsConnection
  readonly #route: Route
  /** Ends each wait for an answer. */
  readonly #waits = new Set<(error: unknown) => void>()
  #diagnosing: Promise<ServerHealth> | undefined
  /** Called when the connection is back, before any request is sent again. */
  onReconnect = (): void => {}

  constructor(connection: NatsConnection, route: Route) {
    this.#connection = connection
    this.#route = route
    void this.#followStatus()
  }

  /** `attempt` must be safe to repeat. */
  send<A>(attempt: () => Promise<A>, shouldRetry = isTransient): Promise<A> {
    let silence: { readonly server: string | undefined; readonly since: number } | undefined
    const whyUnanswered = async (sentAt: number): Promise<string | undefined> => {
      const { disk, loneServer: server } = await this.#diagnose()
      if (server === undefined || server !== silence?.server) silence = { server, since: sentAt }
      else if (performance.now() - silence.since > STUCK_MILLIS)
        return `the server is up, but its JetStream does not answer, as happens once its disk has been full. ${FULL_DISK_ADVICE}`
      return disk
    }
    return retrying(
      () => this.#wait(attempt(), whyUnanswered),
      async (error) => {
        if (this.#connection.isClosed()) return false
        if (!error.api_error || !NO_ROOM.test(messageOf(error))) return shouldRetry(error)
        const { disk = `the server's disk is full (${messageOf(error)}). ${FULL_DISK_ADVICE}` } = await this.#diagnose()
        if (disk) throw new Error(disk, { cause: error })
        return true
      },
    )
  }

  #wait<A>(answer: Promise<A>, whyUnanswered: (sentAt: number) => Promise<string | undefined>): Promise<A> {
    return new Promise((resolve, reject) => {
      const sentAt = performance.now()
      const timer = setTimeout(async () => {
        const why = await whyUnanswered(sentAt)
        if (why) reject(new Error(why))
      }, SLOW_MILLIS)
      this.#waits.add(reject)
      void answer.then(resolve, reject).then(() => {
        clearTimeout(timer)
        this.#waits.delete(reject)
      })
    })
  }

  #diagnose(): Promise<ServerHealth> {
    this.#diagnosing ??= diagnose(this.#route).finally(() => (this.#diagnosing = undefined))
    return this.#diagnosing
  }

  /** The client would wait out its timeout for answers that were lost with the connection. */
  async #followStatus(): Promise<void> {
    for await (const { type } of this.#connection.status()) {
      if (type !== "reconnect") continue
      this.onReconnect()
      const lost = Object.assign(new Error("the connection to the server was lost."), { code: "DISCONNECT" })
      for (const end of this.#waits) end(lost)
    }
  }
}
