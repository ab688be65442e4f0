/**
 * One proved socket between two nodes. It carries batches in the format of stream/batches.ts, where the places of the
 * sender and the addressee hold the batch's number and an acknowledgement: how many batches have been read from this
 * socket. A batch with no frames is only an acknowledgement. A link never resends. No I/O.
 */
import type { FrameBatch, WorkerId } from "#core/wire"
import { BatchReader, writeBatch } from "../stream/batches.ts"
import { NO_FRAMES } from "./notes.ts"
import type { LogRecord, SendLog } from "./SendLog.ts"
import type { LinkSocket } from "./Sockets.ts"

/** So much is acknowledged before it is handled, since handling may take long and its rescue would be costly. */
const PROMPT_BYTES = 64 * 1024

export interface LinkEvents {
  batch(sequence: number, batch: FrameBatch): void
  /** The peer has written. `acknowledge` should be called soon. */
  heard(): void
  closed(): void
}

export class Link {
  readonly #peer: WorkerId
  readonly #socket: LinkSocket
  readonly #log: SendLog
  readonly #events: LinkEvents
  /** What the peer has yet to acknowledge, oldest first. */
  readonly #unacknowledged: Array<LogRecord> = []
  #acknowledged = 0
  #read = 0
  #owedBytes = 0
  #isOpen = true

  constructor(peer: WorkerId, socket: LinkSocket, log: SendLog, events: LinkEvents) {
    this.#peer = peer
    this.#socket = socket
    this.#log = log
    this.#events = events
    const reader = new BatchReader((sequence, acknowledged, batch) => this.#receive(sequence, acknowledged, batch))
    socket.read(
      (bytes) => reader.read(bytes) || this.close(),
      () => this.close(),
    )
  }

  /** Whether the peer is so far behind that the custodian has stepped in. Until it catches up, the link takes nothing. */
  get isStalled(): boolean {
    const oldest = this.#unacknowledged[0]
    return oldest !== undefined && oldest.page.isRescued(oldest.at)
  }

  /** False, with nothing sent, if the link is stalled or the log is full. */
  send(sequence: number, batch: FrameBatch): boolean {
    if (this.isStalled) return false
    const record = this.#log.append(this.#peer, writeBatch(sequence, this.#read, batch))
    if (!record) return false
    this.#owedBytes = 0
    this.#unacknowledged.push(record)
    this.#socket.write(record.page.bytesOf(record.at))
    return true
  }

  acknowledge(): void {
    if (this.#owedBytes === 0 || !this.#isOpen) return
    this.#owedBytes = 0
    this.#socket.write(writeBatch(0, this.#read, NO_FRAMES)[0]!)
  }

  /** What is unacknowledged stays pending, for the custodian. */
  close(): void {
    if (!this.#isOpen) return
    this.#isOpen = false
    this.#socket.close()
    for (const { page } of this.#unacknowledged.splice(0)) page.holds--
    this.#events.closed()
  }

  #receive(sequence: number, acknowledged: number, batch: FrameBatch): void {
    if (!this.#isOpen) return
    const count = (acknowledged - this.#acknowledged) >>> 0
    if (count > this.#unacknowledged.length) return this.close()
    this.#acknowledged = acknowledged
    for (const { page, at } of this.#unacknowledged.splice(0, count)) {
      page.settle(at)
      page.holds--
    }
    if (count > 0) this.#renew()
    this.#events.heard()
    if (batch.frames.length === 0) return
    this.#read = (this.#read + 1) >>> 0
    this.#owedBytes += batch.frames.length
    for (const buffer of batch.buffers) this.#owedBytes += buffer.byteLength
    if (this.#owedBytes >= PROMPT_BYTES) this.acknowledge()
    this.#events.batch(sequence, batch)
  }

  /**
   * The peer is reading, so what is left only waits its turn. To send that again by the host's way would slow both
   * nodes, and so cause the next rescue. Those that have aged come first.
   */
  #renew(): void {
    for (const { page, at } of this.#unacknowledged) if (!page.renew(at)) return
  }
}
