/** The simulated sockets of direct links, under the real `LinkedPort`. */
import type { Port, WorkerId } from "tutti/plugin"
import { type Address, LinkedPort, type LinkPolicy, type LinkSocket, type Opened, type Sockets } from "#host"
import type { Loop } from "./Loop.ts"
import type { Draw } from "./random.ts"
import type { Wire } from "./Wire.ts"

/** Far more eager and cramped than a real node, so that a short run opens, evicts and replaces many links. */
const POLICY: LinkPolicy = { maxLinks: 3, busyBatches: 4, retryMillis: 1, idleMillis: 200 }

const OPEN_MILLIS = 1000

/** Where a node runs. */
export interface Place {
  readonly id: WorkerId
  readonly address: Address
  readonly thread: Loop
  /** The thread of its endpoint. */
  readonly parent: Loop
}

/** One end of a socket. */
interface End {
  readonly place: Place
  isOpen: boolean
  /** When the last bytes that are on their way here arrive. */
  arrivesAt: number
  data?(bytes: Uint8Array): void
  closed?(): void
}

export class LinkNetwork {
  readonly #wire: Wire
  readonly #draw: Draw
  readonly #listeners = new Map<string, { readonly place: Place; readonly opened: Opened }>()
  #lastOffer = 0

  constructor(wire: Wire, draw: Draw) {
    this.#wire = wire
    this.#draw = draw
  }

  /** Adds links to the host's way of a node. */
  attach(place: Place, hostsWay: Port, entrust: (page: SharedArrayBuffer) => void): Port {
    const { id, thread } = place
    const io = {
      sockets: this.#socketsOf(place),
      entrust,
      now: () => thread.timeline.now,
      after: (millis: number, run: () => void) => thread.after(millis, run),
    }
    return new LinkedPort(id, hostsWay, io, POLICY)
  }

  #socketsOf(place: Place): Sockets {
    /** Reports one outcome on the node's thread, which is a failure if none comes in time. */
    const attempt = (opened: Opened, onEnd: () => void = () => {}) => {
      let isOver = false
      const cancel = (): void => {
        isOver = true
        stopTimer()
        onEnd()
      }
      const settle: Opened = (socket) => {
        if (isOver) return socket?.close()
        cancel()
        opened(socket)
      }
      const stopTimer = place.thread.after(OPEN_MILLIS, () => settle(undefined))
      return { settle, cancel }
    }
    return {
      machine: () => String(place.address),
      listen: (_peer, _machine, offered, opened) => {
        const nonce = String(++this.#lastOffer)
        const { settle, cancel } = attempt(opened, () => this.#listeners.delete(nonce))
        this.#listeners.set(nonce, { place, opened: settle })
        place.thread.post(() => {
          if (this.#fails()) settle(undefined)
          else if (this.#listeners.has(nonce)) offered({ nonce })
        })
        return cancel
      },
      dial: (_peer, { nonce }, opened) => {
        const { settle, cancel } = attempt(opened)
        const listener = this.#listeners.get(nonce)
        if (!listener || this.#fails()) place.thread.post(() => settle(undefined))
        else {
          const [near, far] = [place, listener.place].map((it): End => ({ place: it, isOpen: true, arrivesAt: 0 }))
          const [dialled, accepted] = this.#connect(near!, far!)
          this.#carry(near!, far!, () => {
            this.#carry(far!, near!, () => settle(dialled))
            listener.opened(accepted)
          })
        }
        return cancel
      },
    }
  }

  #connect(one: End, other: End): readonly [LinkSocket, LinkSocket] {
    const hangUp = (from: End, to: End) => this.#carry(from, to, () => to.closed?.())
    const socket = (from: End, to: End): LinkSocket => ({
      read: (data, closed) => void Object.assign(from, { data, closed }),
      write: (bytes) => {
        const fails = this.#fails()
        const copy = new Uint8Array(fails ? bytes.subarray(0, Math.floor(this.#draw() * bytes.length)) : bytes)
        this.#wire.traffic.packets++
        this.#wire.traffic.bytes += bytes.length
        this.#carry(from, to, () => to.data?.(copy))
        if (!fails) return
        // Each end may or may not be told.
        if (this.#draw() < 0.7) hangUp(from, to)
        if (this.#draw() < 0.7) hangUp(to, from)
        from.isOpen = to.isOpen = false
      },
      close: () => {
        hangUp(from, to)
        from.isOpen = false
      },
    })
    return [socket(one, other), socket(other, one)]
  }

  /** Runs a function at the other end, after all that was carried there before. A partition silences a socket for good. */
  #carry(from: End, to: End, arrive: () => void): void {
    if (this.#wire.separates(from.place.address, to.place.address)) from.isOpen = to.isOpen = false
    if (!from.isOpen) return
    const { timeline } = to.place.thread
    const { minDelayMillis, maxDelayMillis } = this.#wire.profile
    const delay = minDelayMillis + this.#draw() * (maxDelayMillis - minDelayMillis)
    to.arrivesAt = Math.max(to.arrivesAt, timeline.now + delay)
    // What a dead thread had written may have been in its own buffers still.
    timeline.at(to.arrivesAt, () => from.place.thread.isDead || to.place.thread.enter(arrive))
  }

  #fails(): boolean {
    return this.#draw() < this.#wire.profile.linkFailure
  }
}
