import { pipeArguments } from "effect/Pipeable"

/** Node's `util.inspect.custom`, which `console.log` and Effect's loggers go by. */
const INSPECT: unique symbol = Symbol.for("nodejs.util.inspect.custom")

/** What a user holds of something in the cluster. It prints as one line, since its fields lead to the whole node. */
export abstract class Described {
  toString(): string {
    return this.constructor.name
  }

  [INSPECT](): string {
    return this.toString()
  }

  pipe(): unknown {
    // biome-ignore lint/complexity/noArguments: Effect's helper takes them as they are
    return pipeArguments(this, arguments)
  }
}
