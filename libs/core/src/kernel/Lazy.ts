import * as Effect from "effect/Effect"
import type { Pending } from "../rpc/RpcSession.ts"
import type { Node } from "./Node.ts"
import { waitFor } from "./requests.ts"

/** A component whose code is loaded on first use, so that a program without that use never imports it. */
export abstract class Lazy<Code> {
  loaded: Code | undefined
  protected readonly node: Node
  #loading: Promise<Code> | undefined

  constructor(node: Node) {
    this.node = node
  }

  protected abstract load(): Promise<Code>

  /** Calls back with the code, at once if it is loaded, and always in the order of asking. */
  use(run: (code: Code) => void, answer: Pick<Pending, "fail">): void {
    if (this.loaded) return run(this.loaded)
    if (!this.#loading) {
      const module = this.load()
      this.#loading = this.node.platform.whileLoading?.(module) ?? module
    }
    this.#loading
      .then((code) => {
        run(code)
        this.loaded = code
      })
      .catch((error) => answer.fail(error))
  }

  /** `use`, as an effect. */
  get code(): Effect.Effect<Code> {
    return Effect.orDie(waitFor<Code>((answer) => this.use(answer.reply, answer)))
  }
}
