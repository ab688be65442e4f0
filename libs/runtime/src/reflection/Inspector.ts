/** V8's inspector, in this thread and with no port. Such a session answers at once. */
import type { Debugger, Runtime, Session } from "node:inspector"

/** The variables of one scope, as they were when it was asked for. */
export type Scope = Readonly<Record<string, unknown>>

export interface Interior {
  /** From the innermost outwards, without the global object. */
  readonly scopes: ReadonlyArray<Scope>
  readonly location: Debugger.Location
}

export type ScriptFacts = Debugger.ScriptParsedEventDataType

/** The inspector names values by ids. This object, whose id is known, passes them to it and back. */
interface Hatch {
  value?: unknown
}

const HATCH = "tutti/inspector"

const GROUP = "tutti"

export class Inspector {
  readonly #session: Session
  readonly #hatch: Hatch = {}
  readonly #hatchId: string

  private constructor(session: Session) {
    this.#session = session
    session.connect()
    const realm = globalThis as Record<symbol, Hatch>
    realm[Symbol.for(HATCH)] = this.#hatch
    try {
      const expression = `globalThis[Symbol.for("${HATCH}")]`
      this.#hatchId = this.#post<Runtime.EvaluateReturnType>("Runtime.evaluate", { expression }).result.objectId!
    } finally {
      delete realm[Symbol.for(HATCH)]
    }
  }

  /** Undefined where the runtime has none, forbids it, or has one that shows no scopes. */
  static open(): Inspector | undefined {
    try {
      const inspector = new Inspector(new (process.getBuiltinModule("node:inspector").Session)())
      return inspector.interiorOf(Inspector.open) && inspector
    } catch {
      return undefined
    }
  }

  /** Undefined for a function that is built in or bound. */
  interiorOf(value: object): Interior | undefined {
    try {
      this.#hatch.value = value
      const { objectId } = this.#atHatch("function () { return this.value }")
      const { internalProperties = [] } = this.#post<Runtime.GetPropertiesReturnType>("Runtime.getProperties", {
        objectId,
        ownProperties: true,
      })
      const [scopes, location] = ["[[Scopes]]", "[[FunctionLocation]]"].map(
        (name) => internalProperties.find((it) => it.name === name)?.value,
      )
      if (!scopes || !location) return undefined
      // The list comes here as it is. Asking for its properties would turn every string in scope into JSON.
      this.#atHatch("function (list) { this.value = list }", { objectId: scopes.objectId })
      const chain = Array.from(this.#hatch.value as ArrayLike<{ description: string; object: Scope }>)
      return {
        scopes: chain.filter(({ description }) => description !== "Global").map(({ object }) => object),
        location: location.value,
      }
    } finally {
      this.#hatch.value = undefined
      this.#post("Runtime.releaseObjectGroup", { objectGroup: GROUP })
    }
  }

  /**
   * Gives `use` the scripts of this thread, by id, and a way to their texts as they run, after any compiler. The
   * debugger is on only meanwhile, so it stops at no `debugger` statement.
   */
  withScripts<A>(use: (scripts: ReadonlyMap<string, ScriptFacts>, textOf: (id: string) => string) => A): A {
    const scripts = new Map<string, ScriptFacts>()
    const note = ({ params }: { params: ScriptFacts }): void => void scripts.set(params.scriptId, params)
    this.#session.on("Debugger.scriptParsed", note)
    try {
      this.#post("Debugger.enable")
      return use(
        scripts,
        (scriptId) =>
          this.#post<Debugger.GetScriptSourceReturnType>("Debugger.getScriptSource", { scriptId }).scriptSource,
      )
    } finally {
      this.#post("Debugger.disable")
      this.#session.off("Debugger.scriptParsed", note)
    }
  }

  #atHatch(functionDeclaration: string, ...args: Array<object>): Runtime.RemoteObject {
    const call = { objectId: this.#hatchId, functionDeclaration, arguments: args, objectGroup: GROUP }
    return this.#post<Runtime.CallFunctionOnReturnType>("Runtime.callFunctionOn", call).result
  }

  #post<A>(method: string, params: object = {}): A {
    let answer: readonly [error: Error | null, result: unknown] | undefined
    this.#session.post(method, params, (error, result) => {
      answer = [error, result]
    })
    if (!answer || answer[0]) throw answer?.[0] ?? new Error(`The inspector did not answer ${method} at once.`)
    return answer[1] as A
  }
}
