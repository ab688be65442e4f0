import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Cancel } from "../base/Cancel.ts"
import type { InvalidConfig, StoreFailed } from "../base/Errors.ts"
import type { CheckpointFiles, CheckpointSubject } from "../plugins/CheckpointFiles.ts"
import type { Store } from "../plugins/Store.ts"
import type { Plugin } from "../plugins/Transport.ts"
import type { Inventory } from "../protocol/resources.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import type { MachineMemory } from "./MachineMemory.ts"
import type { Reflection } from "./Reflection.ts"
import type { Sources } from "./Sources.ts"

/** All that a node gets from the world, apart from its port. A simulation supplies its own. */
export interface Platform {
  /** Milliseconds on a clock that never goes back. */
  now(): number
  /** Milliseconds since 1970, on a clock that may be set forwards or back. */
  date(): number
  /** How often to look for what comes with no event: a clock that was set, or another program's change to the store. */
  readonly pollMillis: number
  /** Waits for one of Tutti's own modules that is loaded on first use. A simulation stops its clock meanwhile. */
  whileLoading?<A>(module: Promise<A>): Promise<A>
  /** Runs a function once the event loop has done what is ready now. */
  defer(run: () => void): void
  /** Runs a function as soon as no microtask is left, and so before the event loop goes on. */
  afterMicrotasks(run: () => void): void
  after(millis: number, run: () => void): Cancel
  /** The services with which Effect bodies start. */
  readonly context: Context.Context<never>
  readonly host: string
  readonly pid: number
  /** Bytes of this node's heap, and of its whole process. */
  memory(): { readonly heapBytes: number; readonly processBytes: number }
  /** Finds the CPUs, memory and GPUs that this node may use. It is asked only once work needs resources. */
  takeInventory(answer: Pending<Inventory>): void
  /** Called when the node first holds a large value. Without it, the node has no limit. */
  loadMemory?(): Promise<MachineMemory>
  /** How long this event loop has been at work in all, where that can be known. */
  busyMillis?(): number
  /** Where this node's relative paths start, if it has files. */
  readonly directory?: string | undefined
  readonly code: CodeSource
  /** Without it, modules have no versions, and each node imports what `code` finds. */
  readonly sources?: Sources | undefined
  readonly reflection: Reflection
  readonly terminal: Terminal
  /** Without it, durable state is in the controller's memory, and there are no checkpoints. */
  readonly storage?: Storage | undefined
  /** On the controller: the same choice of a plugin, with a name in place of a value. */
  namePlugin?(choice: object): Plugin
}

/** What outlives the program. */
export interface Storage {
  loadStore(kind: string): Effect.Effect<Store, InvalidConfig>
  openCheckpoint(
    directory: string,
    subject: CheckpointSubject,
  ): Effect.Effect<CheckpointFiles, StoreFailed, Scope.Scope>
}

/** Where modules come from. A module is named by its absolute path, or by a package's name. */
export interface CodeSource {
  /** Turns what a user wrote into a name that means the same on every node. */
  resolve(module: string | URL): string
  /** A hash of the file as this node first saw it, if it can be read. */
  identify(file: string): string | undefined
  /** The name and version of the installed package in which this machine has that module, if it is in one. */
  packageOf?(module: string): string | undefined
  /** Gives the exports of the module as this machine has it. */
  import(module: string): Promise<unknown>
  /** Whether this node began by running that module, as a worker of a bundled program does. */
  isEntry(module: string): boolean
}

export interface Terminal {
  write(stream: "stdout" | "stderr", text: string): void
  /** Calls back once the stream's reader has taken all that was written so far. Without it, that is at once. */
  whenFlushed?(stream: "stdout" | "stderr", done: () => void): void
  /** The width of stderr, if it is a terminal. */
  columns(): number | undefined
}
