import type { FencingToken } from "../plugins/FencingToken.ts"

/** On the controller. A rank travels with its grant, so a claim need not wait for the controller. */
export class FencingTokens {
  readonly #run = crypto.randomUUID()
  #grants = 0

  grant(): FencingToken {
    return { run: this.#run, grant: ++this.#grants, life: 0 }
  }
}
