/**
 * What a member of a replicated cluster keeps for the next coordinator: its nodes, what was deposited with them, and what
 * it has told that may not have been heard. No I/O.
 */
import type { WorkerId } from "#core/wire"
import type { Address } from "../Carrier.ts"
import type { HeldNode, Hello, Note, NoteOf } from "./notes.ts"

type Instruction = NoteOf<"welcome" | "start" | "stop" | "printed" | "order">

interface Held extends Omit<HeldNode, "deposits"> {
  readonly deposits: Map<string, unknown>
}

export class Holdings {
  readonly #passOn: (note: Instruction) => void
  readonly #elapsed: () => number
  /** Present until the member is enrolled. An admission counts whole or not at all, should its coordinator end. */
  #admission: Array<Instruction> | undefined = []
  #record: unknown
  readonly #nodes = new Map<WorkerId, Held>()
  #exited: Array<Held> = []
  #retiring: NoteOf<"retiring"> | undefined
  readonly #unprinted: Array<NoteOf<"output">> = []
  #knockedAt = -Infinity

  constructor(passOn: (note: Instruction) => void, elapsed: () => number) {
    this.#passOn = passOn
    this.#elapsed = elapsed
  }

  get isEnrolled(): boolean {
    return this.#admission === undefined
  }

  heard(note: Instruction | NoteOf<"enrolled" | "deposit">): void {
    if (note.kind === "enrolled") return this.#enrol(note.record)
    if (note.kind === "deposit") {
      const deposits = this.#nodes.get(note.node)?.deposits
      return void (note.value === undefined ? deposits?.delete(note.key) : deposits?.set(note.key, note.value))
    }
    if (note.kind === "start")
      this.#nodes.set(note.worker, { id: note.worker, launch: note.launch, deposits: new Map() })
    if (note.kind === "printed") this.#unprinted.shift()
    if (this.#admission) this.#admission.push(note)
    else this.#passOn(note)
  }

  told(note: Note): void {
    if (note.kind === "retiring") this.#retiring = note
    if (note.kind === "output") this.#unprinted.push(note)
    if (note.kind !== "exited") return
    const { worker: id, loss, stuck } = note
    this.#exited.push({ id, launch: this.#nodes.get(id)?.launch, deposits: new Map(), exit: { loss, stuck } })
    this.#nodes.delete(id)
  }

  /** The coordinator has all that it was told. */
  acknowledged(): void {
    if (this.#exited.length > 0) this.#exited = []
  }

  isTimeToKnock(everyMillis: number): boolean {
    if (this.#elapsed() - this.#knockedAt < everyMillis) return false
    this.#knockedAt = this.#elapsed()
    return true
  }

  /** What to tell a new coordinator. Nothing, if the member was never enrolled. */
  report(hello: Hello, peers: ReadonlyArray<Address>): Array<Note> | undefined {
    if (!this.isEnrolled) return undefined
    const nodes = [...this.#nodes.values(), ...this.#exited].map((it) => ({
      ...it,
      deposits: Object.fromEntries(it.deposits),
    }))
    const wallMillis = hello.wallMillis && Math.max(0, Math.floor(hello.wallMillis - this.#elapsed()))
    const rejoin: Note = { kind: "rejoin", hello: { ...hello, wallMillis }, record: this.#record, nodes, peers }
    return [rejoin, ...(this.#retiring ? [this.#retiring] : []), ...this.#unprinted]
  }

  #enrol(record: unknown): void {
    const admission = this.#admission ?? []
    this.#admission = undefined
    this.#record = record
    for (const note of admission) this.#passOn(note)
  }
}
