/** Sends functions with what they use, and makes ready those that come. */

import { Unserializable } from "../base/Errors.ts"
import { type AnyFunction, compileFactory, type Factory, remember } from "../base/source.ts"
import { Capture, type Surroundings } from "../closures/Capture.ts"
import type { Heap } from "../closures/heap.ts"
import { exportsAs } from "../closures/interop.ts"
import { Restoration, type Supplies } from "../closures/Restoration.ts"
import { deserialize, toBytes } from "../codec/codec.ts"
import { Activity } from "../kernel/Activity.ts"
import { Handle } from "../kernel/Handle.ts"
import type { Node } from "../kernel/Node.ts"
import type { Provenance } from "../kernel/Reflection.ts"
import { digestOf } from "../protocol/code.ts"
import { type Closure, type Imported, NEEDS_CLOSURES, type Reference, type Source } from "../protocol/tasks.ts"
import { Code } from "./Code.ts"
import { type Definition, definitionOf } from "./definitions.ts"
import { Modules } from "./Modules.ts"
import type { Running, TaskDefinition } from "./Work.ts"

/** What closures need of the registry. */
export interface Library {
  referenceTo(definition: Definition): Reference
  find(reference: Reference): Definition | Promise<Definition>
}

/** Gives a call its function. With no call, it is one whose handles belong to none. */
export type FunctionFor = (running?: Running) => AnyFunction

const isDefinition = (value: Partial<Definition>): value is Definition =>
  Object.hasOwn(value, "site") && value.site?.file !== undefined && definitionOf(value.kind!, value.name!) !== undefined

const follow = (from: unknown, path: ReadonlyArray<string>): unknown =>
  path.reduce((value, key) => (value as Record<string, unknown>)[key], from)

/** All of a closure that decides its results, wherever its files lie. It throws where that cannot be stored. */
export const identityOfClosure = ({ name, unstorable }: Code, closure: Closure, captures: unknown): unknown => {
  if (unstorable !== undefined) {
    const message = `A checkpoint could not notice a change in \`${unstorable}\`, which "${name}" uses: it is a handle or shared memory. Use a copy of its value, or define the work with Task.make.`
    throw new Unserializable({ path: unstorable, message })
  }
  return [
    closure.templates.map(({ source, variables }) => [source, variables]),
    closure.imports.map((it) => [it.module.id ? digestOf(it.module.id) : (it.package ?? it.module.path), it.path]),
    closure.definitions.map(({ name, identity = "", ids = [] }) => [
      name,
      identity,
      identity.startsWith("version ") ? [] : ids.map(digestOf),
    ]),
    toBytes(deserialize(captures), "captures"),
  ]
}

const THIS_THREAD = Math.random()

/**
 * The imports of the closures that this thread has sent. Its own nodes, as in a simulation, thus get the caller's very
 * modules, even where a test runner has loaded those and Node could not.
 */
const sentImports = new Map<string, unknown>()

const keyOf = ({ module, style, path }: Imported): string => JSON.stringify([module.path, module.id, style, path])

const versionOf = ({ module }: Imported): string => `${module.path} ${module.id}`

const isShared = ({ thread }: Closure, imported: Imported): boolean =>
  thread === THIS_THREAD && sentImports.has(keyOf(imported))

export class Closures implements Surroundings {
  readonly reflection: Surroundings["reflection"]
  readonly limits: Surroundings["limits"]
  readonly borrowed = new WeakMap<object, Provenance>()
  readonly #node: Node
  readonly #library: Library
  readonly #factories = new Map<string, Factory>()
  /** The exports of the modules that closures have named, by version. */
  readonly #exports = new Map<string, Record<string, unknown>>()

  constructor(node: Node, library: Library) {
    this.reflection = node.platform.reflection
    this.limits = node.limits
    this.#node = node
    this.#library = library
  }

  /** Copies what the function uses, as it is now. It throws `Unserializable` for what cannot travel. */
  codeOf(work: AnyFunction, spec: Pick<Source, "name" | "takes">, definition?: TaskDefinition): Code {
    const { templates, imports, definitions, unguarded, heap, unstorable } = new Capture(work, this)
    const { code } = this.#node.platform
    const closure: Closure = {
      templates,
      imports: imports.map(({ module, style, path, value }) => {
        const imported = {
          module: this.#node.get(Modules).nameOf(module),
          package: code.packageOf?.(module),
          style,
          path,
        }
        if (value !== undefined) sentImports.set(keyOf(imported), value)
        return imported
      }),
      thread: THIS_THREAD,
      definitions,
      unguarded: [...unguarded],
    }
    const sent: Source = { ...spec, kind: "source", source: NEEDS_CLOSURES, captures: heap, closure }
    return Object.assign(new Code(sent, definition), { unstorable })
  }

  referenceTo(value: object): Reference | undefined {
    return isDefinition(value) ? this.#library.referenceTo(value) : undefined
  }

  /** Makes a closure ready to run, at once if no import is needed. */
  open(closure: Closure, captures: unknown): FunctionFor | Promise<FunctionFor> {
    const lacking = closure.imports.filter((it) => !isShared(closure, it) && !this.#exports.has(versionOf(it)))
    if (lacking.length > 0) return this.#import(lacking).then(() => this.open(closure, captures))
    const found = closure.definitions.map((reference) => this.#library.find(reference))
    if (!found.some((it) => it instanceof Promise)) return this.#restore(closure, captures, found)
    return Promise.all(found).then((definitions) => this.#restore(closure, captures, definitions))
  }

  /** In turn, since a module may count on those that were imported before it. */
  async #import(imports: ReadonlyArray<Imported>): Promise<void> {
    for (const imported of imports) {
      const { module } = imported
      const here = this.#node.platform.code.packageOf?.(module.path)
      if (here !== undefined && imported.package !== undefined && here !== imported.package)
        throw new Error(`it uses ${imported.package}, and the worker has ${here}. Install the same version everywhere.`)
      const exports = await this.#node
        .get(Modules)
        .import(module)
        .catch((error) => {
          throw new Error(`it could not import ${module.path}: ${error?.stack ?? error}`)
        })
      this.#exports.set(versionOf(imported), exports as Record<string, unknown>)
    }
  }

  /** Where there are handles, each call gets its own, so that its waits on them end when it is stopped. */
  #restore(closure: Closure, captures: unknown, definitions: ReadonlyArray<unknown>): FunctionFor {
    const node = this.#node
    const heap = deserialize(captures) as Heap
    const factories = closure.templates.map(({ source, variables }) =>
      remember(this.#factories, `${variables} ${source}`, () => compileFactory(source, variables)),
    )
    const imports = closure.imports.map((it) => this.#valueOf(it, closure))
    const borrow: Supplies["borrow"] = (it) => {
      const start = it.kind === "global" ? globalThis : this.reflection.readBundle(it.hash, it.variable)
      return this.#noteBorrowed(it, follow(start, it.path))
    }
    const restore = (handleFor: Supplies["handleFor"]): AnyFunction =>
      new Restoration(closure, heap, { factories, definitions, imports, borrow, handleFor }).work
    const shared = restore((handle) => handle)
    if (!heap.some((entry) => entry instanceof Handle)) return () => shared
    const own = new WeakMap<Running, AnyFunction>()
    return (running) => {
      if (!(running instanceof Activity)) return shared
      if (!own.has(running)) {
        const work = restore((handle) => {
          const copy = node.handleAt(handle.addressOn(node))
          running.hold([copy])
          return copy
        })
        own.set(running, work)
      }
      return own.get(running)!
    }
  }

  #valueOf(imported: Imported, closure: Closure): unknown {
    const { module, style, path } = imported
    const value = isShared(closure, imported)
      ? sentImports.get(keyOf(imported))
      : follow(exportsAs(style, this.#exports.get(versionOf(imported))!, path[0]), path)
    return this.#noteBorrowed({ kind: "module", module: module.path, style, path }, value)
  }

  #noteBorrowed(provenance: Provenance, value: unknown): unknown {
    if (Object(value) === value) this.borrowed.set(value as object, provenance)
    return value
  }
}
