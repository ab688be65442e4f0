/** The operations on a JetStream key-value bucket that the store needs. Each is retried through a server's restart. */
import type { StreamConfig } from "nats"
import { DialFailed, messageOf, type Route } from "#host/carrier"
import { connect, type JetStreamManager, type KV, type NatsConnection } from "../connection.ts"
import { BUCKET_IS_FULL, Headroom } from "./Headroom.ts"
import { ENDLESS_HISTORY, enforce, forbidsRemoval, hasEndlessHistory, isBefore210, letsSwapsRace } from "./policy.ts"
import { isTransient, type NatsFailure, Requests, retrying } from "./Requests.ts"

/** The client leaves an unresponsive server at the third ping. With its defaults, that would take six minutes. */
const PINGS = { pingInterval: 2000, maxPingOut: 2 }

/** Larger messages are no faster, and hold up the small ones behind them. */
const MAX_VALUE_BYTES = 256 * 1024

/** Headers count against a server's max_payload, and a bucket's max_msg_size. */
const HEADER_BYTES = 256

const NO_MESSAGE = 10_037
const WRONG_REVISION = 10_071
const MAX_BYTES_REQUIRED = 10_113

/** Matches the error for a message that is already deleted. Its codes vary, and one is used for other faults too. */
const ALREADY_GONE = /not found|no message/

const isRefusal = (error: NatsFailure): boolean =>
  error.api_error ? !isTransient(error) && !ALREADY_GONE.test(messageOf(error)) : error.code === "PERMISSIONS_VIOLATION"

const apiCodeOf = (error: unknown): number | undefined => (error as NatsFailure).api_error?.err_code

export interface BucketLocation {
  readonly route: Route
  readonly name: string
  /** Whether the cluster's transport uses this server too. If so, no answer means an outage and not a wrong URL. */
  readonly isBroker: boolean
}

/** The settings with which the controller creates or updates the bucket. */
export interface BucketSpec {
  readonly replicas: number
  readonly maxBytes: number | undefined
}

/** One message of the bucket's stream. */
export interface Entry {
  readonly key: string
  readonly revision: number
}

export interface Stored {
  /** Undefined if the key was deleted or never set. */
  readonly bytes: Uint8Array | undefined
  /** 0 for a key of which the bucket has no trace. */
  readonly revision: number
  /** In milliseconds since 1970, by the server's clock. */
  readonly storedAt: number
}

interface Binding {
  readonly manager: JetStreamManager
  readonly values: KV
  readonly config: StreamConfig
  readonly createdAt: string
  readonly headroom: Headroom | undefined
  readonly mayRemove: boolean
  readonly namesSwaps: boolean
}

const bind = async (
  connection: NatsConnection,
  name: string,
  spec: BucketSpec | undefined,
  warn: (message: string) => void,
): Promise<Binding> => {
  const isOldServer = isBefore210(connection.info?.version)
  const manager = await connection.jetstreamManager()
  const values = await connection.jetstream().views.kv(name, {
    bindOnly: !spec,
    history: isOldServer ? ENDLESS_HISTORY : 1,
    // A direct get may be answered by a replica that is behind.
    allow_direct: false,
    ...(spec && { replicas: spec.replicas, max_bytes: spec.maxBytes }),
  })
  const { created, config: found } = await manager.streams.info(`KV_${name}`)
  const config = spec ? await enforce(manager, found, { ...spec, isOldServer }, warn) : found
  const headroom = isOldServer ? await Headroom.of(manager, config) : undefined
  const [mayRemove, namesSwaps] = [!forbidsRemoval(config, isOldServer), letsSwapsRace(config, isOldServer)]
  return { manager, values, config, createdAt: created, headroom, mayRemove, namesSwaps }
}

export class Bucket {
  readonly name: string
  /** Tells this bucket from one of the same name on another server. */
  readonly createdAt: string
  readonly maxValueBytes: number
  /** Whether a key's earlier values stay until the store removes them. See policy.ts for the reason. */
  readonly keepsReplaced: boolean
  /**
   * Whether the bucket has replicas. A read can then be stale, from a server that has just lost or won the leadership.
   */
  readonly isReplicated: boolean
  readonly requests: Requests
  readonly #connection: NatsConnection
  readonly #binding: Binding
  readonly #warn: (message: string) => void
  #hasWarned = false

  private constructor(
    name: string,
    connection: NatsConnection,
    requests: Requests,
    binding: Binding,
    warn: (message: string) => void,
  ) {
    const { config } = binding
    const bounds = [connection.info?.max_payload ?? 0, config.max_msg_size].filter((bytes) => bytes > 0)
    this.name = name
    this.createdAt = binding.createdAt
    this.maxValueBytes = Math.min(MAX_VALUE_BYTES, Math.min(...bounds) - HEADER_BYTES)
    this.keepsReplaced = hasEndlessHistory(config)
    this.isReplicated = config.num_replicas > 1
    this.requests = requests
    this.#connection = connection
    this.#binding = binding
    this.#warn = warn
  }

  /** Connects to a bucket. With a `spec`, it creates the bucket if that is missing, and checks its configuration. */
  static async open(
    { route, name, isBroker }: BucketLocation,
    warn: (message: string) => void,
    spec?: BucketSpec,
  ): Promise<Bucket> {
    const connection = await retrying(
      () => connect(route, PINGS),
      (error) => isBroker && error instanceof DialFailed && error.mayPass,
    )
    const requests = new Requests(connection, route)
    const warnOfBucket = (what: string) => warn(`The bucket ${name} at ${route.url} ${what}`)
    // A 503 (no responders) means that JetStream is off, but it also comes while the servers elect a leader.
    const hasJetStream = connection.info?.jetstream === true
    const isOff = (error: NatsFailure) => error.code === "503" && !error.api_error && !hasJetStream
    try {
      const binding = await requests.send(
        () => bind(connection, name, spec, warnOfBucket),
        (error) => isTransient(error) && !isOff(error),
      )
      return new Bucket(name, connection, requests, binding, warnOfBucket)
    } catch (error) {
      await connection.close()
      if (apiCodeOf(error) === MAX_BYTES_REQUIRED)
        throw new Error("the account demands a size for each bucket. Set the store's `maxBytes`.")
      if (!isOff(error as NatsFailure)) throw error
      throw new Error(`JetStream is not on there (${messageOf(error)}). Start the server with -js and -sd DIR.`)
    }
  }

  async get(key: string): Promise<Stored> {
    const entry = await this.requests.send(() => this.#binding.values.get(key))
    const bytes = entry?.operation === "PUT" ? entry.value : undefined
    return { bytes, revision: entry?.revision ?? 0, storedAt: entry?.created.getTime() ?? 0 }
  }

  put(key: string, bytes: Uint8Array, freesAsMuch = false): Promise<number> {
    return this.#write(bytes, () => this.#binding.values.put(key, bytes), freesAsMuch)
  }

  /**
   * Compare-and-set. Returns the new revision, or undefined if the key was at another one. That conflict may be with an
   * earlier try of this same call, whose answer was lost.
   */
  swap(key: string, revision: number, bytes: Uint8Array, freesAsMuch = false): Promise<number | undefined> {
    const { values, namesSwaps } = this.#binding
    const attempt = () =>
      namesSwaps && revision > 0
        ? this.#swapByName(key, revision, bytes)
        : values.put(key, bytes, { previousSeq: revision })
    return this.#write(bytes, attempt, freesAsMuch).catch((error) =>
      apiCodeOf(error) === WRONG_REVISION ? undefined : Promise.reject(error),
    )
  }

  /**
   * Removes one message, without the tombstone that deleting a key leaves. It never fails: a message that stays only
   * takes up room until the next sweep.
   */
  async remove({ key, revision }: Entry): Promise<void> {
    const { manager, config, mayRemove } = this.#binding
    if (!mayRemove) return
    // A purge is the second choice, since server 2.9 goes on counting what it has purged.
    const attempt = (): Promise<unknown> =>
      config.deny_delete
        ? manager.streams.purge(config.name, { filter: this.#subject(key), seq: revision + 1 })
        : manager.streams.deleteMessage(config.name, revision, false)
    try {
      // A write that has already succeeded waits for this, so do not retry through a whole outage.
      await this.requests.send(attempt, ({ code }) => code === "DISCONNECT")
    } catch (error) {
      if (!isRefusal(error as NatsFailure) || this.#hasWarned) return
      this.#hasWarned = true
      this.#warn(
        `will keep growing, since Tutti cannot remove replaced values from it (${messageOf(error)}). Allow deletes or purges there.`,
      )
    }
  }

  /** Removes the key's messages before that revision, and returns how many it found. */
  async removeBefore(key: string, end: number): Promise<number> {
    let found = 0
    for (let revision = await this.next({ key, revision: 0 }); revision !== undefined && revision < end; found++) {
      await this.remove({ key, revision })
      revision = await this.next({ key, revision })
    }
    return found
  }

  /** `removeBefore`, after a change that has succeeded. Like `remove`, it never fails. */
  async tidy(keys: ReadonlyArray<string>, end: number): Promise<void> {
    await Promise.allSettled(keys.map((key) => this.removeBefore(key, end)))
  }

  /** The keys that match a pattern of NATS, each with the number of its values. */
  async count(pattern: string): Promise<Array<readonly [key: string, values: number]>> {
    const { manager, config } = this.#binding
    const filter = { subjects_filter: this.#subject(pattern) }
    const { state } = await this.requests.send(() => manager.streams.info(config.name, filter))
    return Object.entries(state.subjects ?? {}).map(([subject, n]) => [subject.slice(this.#subject("").length), n])
  }

  /** The revision of the key's first value after that revision. */
  async next({ key, revision }: Entry): Promise<number | undefined> {
    const { manager, config } = this.#binding
    const query = { seq: revision + 1, next_by_subj: this.#subject(key) }
    return this.requests
      .send(() => manager.streams.getMessage(config.name, query))
      .then(
        ({ seq }) => seq,
        (error) => (apiCodeOf(error) === NO_MESSAGE ? undefined : Promise.reject(error)),
      )
  }

  get isClosed(): boolean {
    return this.#connection.isClosed()
  }

  close(): Promise<void> {
    return this.#connection.close()
  }

  /** All swaps from one revision have the same message id, so the server stores only the first. See `letsSwapsRace`. */
  async #swapByName(key: string, revision: number, bytes: Uint8Array): Promise<number | undefined> {
    const options = { msgID: `after ${revision}`, expect: { lastSubjectSequence: revision } }
    try {
      const { seq, duplicate } = await this.#connection.jetstream().publish(this.#subject(key), bytes, options)
      return duplicate ? undefined : seq
    } catch (error) {
      const message = (error as NatsFailure).api_error?.description
      throw message === undefined ? error : Object.assign(error as Error, { message })
    }
  }

  #write<A>(bytes: Uint8Array, put: () => Promise<A>, freesAsMuch: boolean): Promise<A> {
    const { headroom } = this.#binding
    return this.requests.send(headroom ? () => headroom.admit(bytes.length, put, freesAsMuch) : put).catch((error) => {
      throw messageOf(error) === "maximum bytes exceeded" ? new Error(BUCKET_IS_FULL, { cause: error }) : error
    })
  }

  #subject(key: string): string {
    return `$KV.${this.name}.${key}`
  }
}
