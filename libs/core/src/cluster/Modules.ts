/** Imports modules in the version that their program has, and passes records and texts between nodes for that. */

import { UnknownTask } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { deserialize, serialize } from "../codec/codec.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { ask, serve, tell } from "../kernel/requests.ts"
import type { ModuleName, Sources } from "../kernel/Sources.ts"
import { CODE_ANNOUNCE, CODE_LOADED, CODE_RECORDS, CODE_TEXTS, type ModuleRecord } from "../protocol/code.ts"
import type { MessageType } from "../protocol/message.ts"

/** `ask`, as a promise. */
export const promised = <I, O>(node: Node, to: WorkerId, type: MessageType<I, O>, input: NoInfer<I>): Promise<O> =>
  new Promise((reply, fail) => void ask(node, to, type, input, { reply, fail }))

/** A module and all that it imports, the module first. It is empty for an unknown id. */
const withImports = (records: Sources["records"], id: string): Array<ModuleRecord> => {
  const ids = new Set(records.has(id) ? [id] : [])
  for (const each of ids) for (const [, imported] of records.get(each)!.imports) ids.add(imported)
  return Array.from(ids, (each) => records.get(each)!)
}

/** The version of a module whose texts are wanted, and the client that has it. */
interface Origin {
  readonly id: string
  readonly client?: WorkerId | undefined
}

/** Tells apart the imports of one node. */
const keyOf = ({ id, path }: ModuleName): string => id ?? path

export class Modules {
  /** Whether this node belongs to another program than the cluster's. */
  isClient = false
  /** Whether it is a client that is a copy of the cluster's own program. */
  isReplica = false
  /** On a coordinator: the replicas, any of which may have a module whose `client` is gone. */
  replicas: () => ReadonlyArray<WorkerId> = () => []
  /** On a worker of a replicated cluster: the replica whose modules from `load` it imports. */
  replica: WorkerId | undefined
  readonly #node: Node
  readonly #sources: Sources | undefined
  /** An import that has failed keeps its key, and loses its promise. */
  readonly #imports = new Map<string, Promise<unknown> | undefined>()
  readonly #imported = new Set<string>()
  /** The texts that are on their way, so that each is asked for once. */
  readonly #coming = new Map<string, Promise<void>>()
  /** On the controller: the ids of the modules from `load`, and how many records each worker has been told. */
  readonly #loads = new Map<string, string | undefined>()
  readonly #announced = new Map<WorkerId, number>()

  constructor(node: Node) {
    this.#node = node
    this.#sources = node.platform.sources
  }

  /** Whether this node runs the modules that it is sent. Any other has only its own program's. */
  get takesSources(): boolean {
    return this.#sources?.loader !== undefined
  }

  /** How this node names one of its own modules to others. */
  nameOf(path: string): ModuleName {
    const name = this.#sources?.pin(path) ?? { path }
    this.announce()
    return this.isClient ? { ...name, client: this.#node.id } : name
  }

  hasCopy(path: string): boolean {
    return this.#sources?.loader?.hasCopy(path) ?? true
  }

  hasBegun(module: ModuleName): boolean {
    return this.#imports.has(keyOf(module)) || this.#node.platform.code.isEntry(module.path)
  }

  hasImported(module: ModuleName): boolean {
    return this.#imported.has(keyOf(module))
  }

  /** Imports a module once, and gives its exports. */
  import(module: ModuleName, { takesAnyPackages = false } = {}): Promise<unknown> {
    const key = keyOf(module)
    let done = this.#imports.get(key)
    if (!done) {
      done = this.#import(module, takesAnyPackages)
      this.#imports.set(key, done)
      // Node itself remembers a module that threw. Any other failure may be mended.
      done.then(
        () => this.#imported.add(key),
        () => this.#imports.set(key, undefined),
      )
    }
    return done
  }

  /** Imports a module from `load`, which is named by its path alone. */
  async load(path: string): Promise<void> {
    const asksVersion = this.takesSources && this.#controllerSends()
    const client = this.replica
    const id = asksVersion ? await promised(this.#node, client ?? CONTROLLER, CODE_LOADED, path) : undefined
    await this.import({ path, id, client })
  }

  /** On the controller: fixes the version of a module from `load`, for every worker of this run. */
  willLoad(path: string): void {
    this.#loads.set(path, this.nameOf(path).id)
  }

  /** A replica hears of a module from `Cluster.load` only when a worker asks. */
  idOfLoad(path: string): string | undefined {
    if (this.isClient && !this.#loads.has(path)) this.willLoad(path)
    return this.#loads.get(path)
  }

  /** On the controller: tells a new worker all the records, and the others those that they lack. */
  announce(newcomer?: WorkerId): void {
    if (newcomer !== undefined && !this.#announced.has(newcomer)) this.#announced.set(newcomer, 0)
    const records = this.#sources?.records
    if (!records) return
    for (const [worker, told] of this.#announced) {
      if (told === records.size) continue
      this.#announced.set(worker, records.size)
      tell(this.#node, worker, CODE_ANNOUNCE, JSON.stringify([...records.values()].slice(told)))
    }
  }

  learn(records: ReadonlyArray<ModuleRecord>): void {
    for (const record of records) this.#sources?.records.set(record.id, record)
  }

  /** The controller takes a client's texts along with its records, while that client is still there. */
  async recordsOf(id: string, client: WorkerId | undefined): Promise<Array<ModuleRecord>> {
    if (!this.#sources) return []
    const { records } = this.#sources
    if (this.#node.id !== CONTROLLER) {
      if (!records.has(id) && this.takesSources && this.#controllerSends())
        this.learn(JSON.parse(await promised(this.#node, CONTROLLER, CODE_RECORDS, { id, client })))
    } else if (!records.has(id)) await this.#collect(id, client)
    return withImports(records, id)
  }

  /** The worker that asks may have its records from an earlier coordinator, so this one may have yet to collect them. */
  async textsOf({ id, client }: Origin, hashes: ReadonlyArray<string>): Promise<Array<string>> {
    await this.recordsOf(id, client)
    return hashes.map((hash) => this.#textOf(hash))
  }

  peerLost(peer: WorkerId): void {
    this.#announced.delete(peer)
  }

  #textOf(hash: string): string {
    const text = this.#sources?.texts.get(hash)
    if (text !== undefined) return text
    const worker = this.#node.id
    throw new UnknownTask({ task: hash, worker, message: `Worker ${worker} has no module with the hash ${hash}.` })
  }

  #controllerSends(): boolean {
    return this.#node.session(CONTROLLER).version >= CODE_RECORDS.since
  }

  async #collect(id: string, client: WorkerId | undefined): Promise<void> {
    let failure: unknown
    for (const from of new Set([client, ...this.replicas()])) {
      if (from === undefined) continue
      try {
        const records: Array<ModuleRecord> = JSON.parse(await promised(this.#node, from, CODE_RECORDS, { id, client }))
        await this.#fetch(from, { id, client }, new Set(records.map(({ hash }) => hash)))
        if (records.length > 0) return this.learn(records)
      } catch (error) {
        failure ??= error
      }
    }
    if (failure) throw failure
  }

  /** Without records, as under a controller of version 1, the module comes from this machine's own file. */
  async #import({ path, id, client }: ModuleName, takesAnyPackages: boolean): Promise<unknown> {
    const loader = this.#sources?.loader
    const standsIn = client !== undefined && this.#node.id === CONTROLLER
    const modules = id !== undefined && (loader || standsIn) ? await this.recordsOf(id, client) : []
    if (standsIn) await this.#sources?.refuseServers(modules)
    if (!loader || modules.length === 0) return this.#node.platform.code.import(path)
    const fetch = (hashes: ReadonlyArray<string>) => this.#fetch(CONTROLLER, { id: id!, client }, hashes)
    return loader.load({ modules, client, takesAnyPackages, fetch })
  }

  async #fetch(from: WorkerId, origin: Origin, hashes: Iterable<string>): Promise<void> {
    const { texts } = this.#sources!
    const lacking = [...new Set(hashes)].filter((hash) => !texts.has(hash))
    const unasked = lacking.filter((hash) => !this.#coming.has(hash))
    if (unasked.length > 0) {
      const coming = promised(this.#node, from, CODE_TEXTS, { ...origin, hashes: unasked })
        .then((sent) => (deserialize(sent) as Array<string>).forEach((text, at) => void texts.set(unasked[at]!, text)))
        .finally(() => unasked.forEach((hash) => void this.#coming.delete(hash)))
      for (const hash of unasked) this.#coming.set(hash, coming)
    }
    await Promise.all(lacking.map((hash) => this.#coming.get(hash)!))
  }
}

export const moduleHandlers: ReadonlyArray<MessageHandler> = [
  serve(CODE_ANNOUNCE, (node, records, answer) => {
    node.get(Modules).learn(JSON.parse(records))
    answer.reply()
  }),
  serve(CODE_RECORDS, (node, { id, client }, answer) => {
    node
      .get(Modules)
      .recordsOf(id, client)
      .then(
        (records) => answer.reply(JSON.stringify(records)),
        (error) => answer.fail(error),
      )
  }),
  serve(CODE_TEXTS, (node, { hashes, ...origin }, answer) => {
    node
      .get(Modules)
      .textsOf(origin, hashes)
      .then((texts) => answer.reply(serialize(texts, "modules")))
      .catch((error) => answer.fail(error))
  }),
  serve(CODE_LOADED, (node, path, answer) => answer.reply(node.get(Modules).idOfLoad(path))),
]
