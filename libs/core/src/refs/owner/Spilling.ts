import type { Memory } from "../../memory/Memory.ts"
import { MemoryUser } from "../../memory/MemoryUser.ts"
import type { SpillingValues } from "./SpillingValue.ts"

/** The way to references whose values may go to disk. */
export class Spilling extends MemoryUser<SpillingValues> {
  protected async open(memory: Memory): Promise<SpillingValues> {
    const { SpillingValues } = await import("./SpillingValue.ts")
    return new SpillingValues(this.node, memory)
  }
}
