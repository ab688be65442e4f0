/** Coordinators, replicas and members on the test network, with a lease in memory and a roster that only takes notes. */
import * as Effect from "effect/Effect"
import type { HostOrder, Launch, WorkerId } from "tutti/plugin"
import type { Deposits, Term } from "#core/wire"
import type { Hello } from "#host"
import { OrderExecutor, TermNetwork } from "#host/replicas"
import { Network, type NetworkProfile } from "../network.ts"

const WELCOME = {
  kind: "welcome",
  settings: { limits: {} as never, forwardOutput: true },
  argv: [],
  nodeFlags: [],
} as const

export class Rig extends Network {
  lease = { epoch: 0, holder: "", lastId: 1, roster: undefined as unknown }
  isStoreUp = true

  constructor(profile?: NetworkProfile) {
    super(profile)
    this.controller.frozen = true
  }

  /** The next coordinator. Its predecessor is left as it is, but can store nothing more. */
  elect(holder: string, { hasResigned = false, site = this.addCandidate() } = {}) {
    const last = this.lease
    const epoch = last.epoch + 1
    this.lease = { ...last, epoch, holder }
    const writes: Array<() => void> = []
    const write = (): void => {
      if (this.isStoreUp && this.lease.epoch === epoch) for (const each of writes.splice(0)) each()
      this.after(10, write)
    }
    write()
    const term: Term = {
      ...this.lease,
      run: "run",
      predecessor: { holder: last.holder, hasResigned },
      deposed: Effect.never,
      record: (records, stored) =>
        void writes.push(() => {
          this.lease = { ...this.lease, ...JSON.parse(JSON.stringify(records)) }
          stored?.()
        }),
    }
    let { lastId } = last
    const seen = {
      readmitted: new Map<WorkerId, { launch: Launch | undefined; deposits: Deposits }>(),
      admitted: new Map<WorkerId, Launch | undefined>(),
      lost: new Map<WorkerId, string>(),
      failed: [] as Array<string>,
      retired: [] as Array<WorkerId>,
      rebuiltAt: undefined as number | undefined,
      onRebuilt: () => {},
    }
    const network = new TermNetwork(site.endpoint, {
      term,
      welcome: { ...WELCOME, linkKey: `key ${epoch}` },
      now: () => this.now,
      after: (millis, action) => this.after(millis, action),
      defer: (action) => this.after(0, action),
      roster: {
        admit: (launch) => {
          if (++lastId > this.lease.lastId) throw new Error(`Id ${lastId} was not reserved.`)
          seen.admitted.set(lastId, launch)
          return lastId
        },
        readmit: (id, launch, { deposits }) => seen.readmitted.set(id, { launch, deposits }),
        rebuilt: () => {
          seen.rebuiltAt = this.now
          this.after(0, () => seen.onRebuilt())
        },
        lost: (id, { reason }) => seen.lost.set(id, reason),
        failed: (_launch, count, { message }) => seen.failed.push(`${count}: ${message}`),
        retire: (id) => seen.retired.push(id),
        closed: () => {},
        warn: (message) => seen.failed.push(message),
      },
    })
    return Object.assign(seen, { site, network })
  }

  /** A process that asks to join. `ids` fills as its nodes are started. */
  member(hello: Partial<Hello> = {}) {
    const site = this.apply({ hello: { role: "host", threads: 1, place: "here", labels: [], ...hello } })
    const notes = () => site.events.flatMap((event) => (event.kind === "note" ? [event.note] : []))
    return Object.assign(site, {
      notes,
      ids: () => notes().flatMap((note) => (note.kind === "start" ? [note.worker] : [])),
      ending: () => site.events.find((event) => event.kind === "ended")?.ending,
    })
  }

  joined(hello: Partial<Hello> = {}) {
    const member = this.member(hello)
    this.until(() => member.ids().length > 0)
    return Object.assign(member, { id: member.ids()[0]! })
  }

  /** A replica whose manager queues every order, and starts nothing. */
  replica(copy: string) {
    const member = this.joined({ role: "client", copy })
    const orders: Array<Pick<HostOrder, "tag" | "hosts" | "exited" | "expires">> = []
    const told: Array<string> = []
    const executor = new OrderExecutor({
      command: (command) => member.endpoint.command(command),
      newTag: () => `${copy}${orders.length}`,
      welcome: () => ({ ...WELCOME, argv: [copy] }),
      print: (_stream, workers, lines, done) => {
        told.push(`${workers} printed ${lines}`)
        done?.()
      },
      fork: Effect.runFork,
      now: () => this.now,
      managerFor: () =>
        Effect.succeed({
          spansMachines: true,
          launch: ({ tag, hosts }, reports) =>
            Effect.sync(() => {
              orders.push({ ...reports, tag, hosts })
              return {
                arrival: "queued",
                joined: (index) => told.push(`${tag} ${index} joined`),
                left: (index, how) => told.push(`${tag} ${index} ${how}`),
                abandon: () => told.push(`${tag} abandoned`),
              }
            }),
        }),
    })
    member.onEvent = (event) =>
      event.kind === "note" && event.note.kind === "order" && executor.handle(event.note.message)
    return Object.assign(member, { orders, told })
  }
}
