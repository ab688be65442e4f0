/**
 * Sends requests to JetStream. It retries them through a server's restart, and finds out why a running server does not
 * answer.
 */
import { setTimeout as sleep } from "node:timers/promises"
import { messageOf, type Route } from "#host/carrier"
import { connect, type NatsConnection } from "../connection.ts"
import { DISK_SUBJECT, NO_ROOM } from "../server/disk.ts"

/** How long a request is retried: as long as hosts wait, by default, for a server that is down. */
const PATIENCE_MILLIS = 60_000
export const RETRY_MILLIS = 100

/** A write that meets a full disk gets no answer at all, so the server's health is checked after this long. */
const SLOW_MILLIS = 2000

/**
 * A standalone server that accepts connections, but leaves a request unanswered for this long, will never answer it.
 */
const STUCK_MILLIS = 10_000

/** JetStream has no leader, the stream is offline, or (from server 2.11) another write of the key is under way. */
const TRANSIENT_API_CODES = [10_008, 10_118, 10_164]

/**
 * With no `err_code`, this means that the leader could not replicate a write, as when it has just lost the leadership.
 */
const UNAVAILABLE = 503

/** The client's codes that are worth a retry. BAD_JSON is an answer that was damaged on the way. */
const TRANSIENT_CODES = ["TIMEOUT", "503", "DISCONNECT", "BAD_JSON"]

const FULL_DISK_ADVICE = "Make room on the disk that holds its `store_dir`, and then restart the server."

export interface NatsFailure {
  readonly code?: string
  readonly api_error?: { readonly code?: number; readonly err_code?: number; readonly description?: string }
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

/**
 * The server's health, as a new connection finds it. A deadlocked server stops reading the one that sent the request.
 */
interface ServerHealth {
  /**
   * For a private server: what is wrong with its disk, or "" if nothing is. Its program restarts it when that helps.
   */
  readonly disk?: string
  /** For an outside server that is in no cluster: its id, which changes at each restart. */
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
  /** For each request that awaits its answer, the function that rejects it. */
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

  /**
   * Fails the pending requests at a reconnect, so that they are retried at once. The client would let them time out.
   */
  async #followStatus(): Promise<void> {
    for await (const { type } of this.#connection.status()) {
      if (type !== "reconnect") continue
      this.onReconnect()
      const lost = Object.assign(new Error("the connection to the server was lost."), { code: "DISCONNECT" })
      for (const end of this.#waits) end(lost)
    }
  }
}
