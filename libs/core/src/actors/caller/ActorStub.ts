import { CodeRegistry } from "../../cluster/CodeRegistry.ts"
import type { Schemas } from "../../cluster/Work.ts"
import type { Node } from "../../kernel/Node.ts"
import { ACTOR_ASK, ACTOR_TELL, type ActorType } from "../../protocol/actors.ts"
import type { Operation } from "../../rpc/RpcSession.ts"
import { type ActorSchemas, schemaOf } from "../definition.ts"

/** Names of handlers come from code, unless a program makes them from its input. Then the cache begins again. */
const MAX_CACHED_METHODS = 1024

/** What a node knows of one handler of one definition. */
export interface Method {
  /** For messages, as in `counter.add`. */
  readonly name: string
  readonly schemas: Schemas
  /** The same for a tell, whose answer holds no reply. */
  readonly told: Pick<Method, "name" | "schemas">
  /** The same objects each time, so that a session numbers them once. */
  readonly ask: Operation
  readonly tell: Operation
  /** Whether the handler is seen to exist. Until then, each tell waits to hear so. */
  isKnown: boolean
  /** Whether its last message was answered promptly. */
  isPrompt: boolean
}

/** What a node knows of one definition, in order to send to its actors. */
export class ActorStub {
  readonly type: ActorType
  #schemas: ActorSchemas | undefined
  #loading: Promise<void> | undefined
  readonly #methods = new Map<string | null, Method>()

  constructor(type: ActorType) {
    this.type = type
    this.#schemas = type.schemasAt ? undefined : {}
  }

  /** Takes the schemas from a definition that is at hand, so that `load` need not look for it. */
  learn(schemas: ActorSchemas): void {
    this.#schemas ??= schemas
  }

  /** Finds the schemas, and returns a promise if that takes an import. It throws, or rejects with, `UnknownTask`. */
  load(node: Node): Promise<void> | undefined {
    if (this.#schemas || this.#loading) return this.#loading
    const found = node.get(CodeRegistry).find(this.type.schemasAt!)
    if (!(found instanceof Promise)) return void (this.#schemas = found as ActorSchemas)
    this.#loading = found
      .then((definition) => void (this.#schemas = definition as ActorSchemas))
      .finally(() => (this.#loading = undefined))
    return this.#loading
  }

  /** Comes after `load`. */
  method(handler: string | null): Method {
    const known = this.#methods.get(handler)
    if (known) return known
    const { messages, replies, error } = this.#schemas!
    const name = `${this.type.code.name}.${handler ?? "stop"}`
    const method: Method = {
      name,
      schemas:
        handler === null ? {} : { input: schemaOf(messages, handler), output: schemaOf(replies, handler), error },
      told: { name, schemas: { error } },
      ask: { ...ACTOR_ASK, constants: [handler] },
      tell: { ...ACTOR_TELL, constants: [handler] },
      isKnown: false,
      isPrompt: false,
    }
    if (this.#methods.size >= MAX_CACHED_METHODS) this.#methods.clear()
    this.#methods.set(handler, method)
    return method
  }
}
