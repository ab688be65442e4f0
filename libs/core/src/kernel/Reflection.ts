import type { AnyFunction } from "../base/source.ts"

/** What a function uses from outside itself. That takes a parser and the engine's inspector, so a platform supplies it. */
export interface Reflection {
  /**
   * Whether that function, with that text, uses nothing but the globals. It is cheap where it uses none of those either. Each
   * sending begins with it, and the other methods then give the values of that moment.
   */
  isSelfContained(work: AnyFunction, source: string): boolean
  /** `work` is the function that is being sent, and `part` is that or one which it leads to. */
  dissect(part: AnyFunction, work: AnyFunction): Anatomy | Obstacle
  /** Where a worker finds a value by itself, if it can. */
  provenanceOf(value: object | symbol, work: AnyFunction): Provenance | undefined
  /** Whether the language, Node or a package made that function, and not the program. */
  makerOf(value: AnyFunction, work: AnyFunction): "runtime" | "package" | "program"
  /** Whether the instances of that class have members like `#this`. */
  hasPrivateMembers(type: AnyFunction): boolean
  isProxy(value: object): boolean
  /** A top-level variable of the bundle that this node runs. It throws if that is not the bundle with this hash. */
  readBundle(hash: string, variable: string): unknown
}

/** A function or an initializer, taken apart so that another node can put it together. */
export interface Anatomy {
  /** An expression that makes it, where `variables` are in scope. */
  readonly source: string
  readonly isClass: boolean
  readonly variables: ReadonlyArray<Variable>
}

export interface Variable {
  readonly name: string
  /** What messages call it, where the source was rewritten to have this variable. */
  readonly label?: string | undefined
  readonly value: unknown
  /** Present where the value is not to be copied, as for an import. */
  readonly provenance?: Provenance | undefined
  /** Present where the worker is to make the value again. */
  readonly recipe?: Recipe | undefined
  /** Where a worker has a value of its own, should this one be impossible to copy. */
  readonly fallback?: Provenance | undefined
  /** Whether it is needed as soon as the source is evaluated, as the parent of a class is. */
  readonly isEager: boolean
  /** Whether the function only reads its items, should it be an array, and passes the array itself to nobody. */
  readonly isOnlyIndexed: boolean
}

/** The initializer of a constant. */
export interface Recipe {
  /** Stands for the value, where the engine has kept none. */
  readonly id: string
  dissect(): Anatomy | Obstacle
}

/** Why a function cannot be taken apart. */
export type Obstacle =
  | { readonly obstacle: "native" | "syntax" }
  | {
      readonly obstacle: "no inspector" | "assignment" | "context" | "private state" | "no value"
      readonly variable: string
    }

/** `"interop"` is the object by which a compiler stands in for `import`: it has the exports, and a `default`. */
export type ImportStyle = "import" | "require" | "interop"

/** `path` leads from the module's exports, the global object or the bundle's variable to the value. */
export type Provenance =
  | ModuleProvenance
  | { readonly kind: "global"; readonly path: Path }
  | { readonly kind: "bundle"; readonly hash: string; readonly variable: string; readonly path: Path }

export interface ModuleProvenance {
  readonly kind: "module"
  /** An absolute path, or a package's name. */
  readonly module: string
  readonly style: ImportStyle
  readonly path: Path
}

type Path = ReadonlyArray<string>
