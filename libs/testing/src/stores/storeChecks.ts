/** What every store must do, as checks that any test runner can run. */
import assert from "node:assert/strict"
import { type Store, warnOfUnknownOptions } from "tutti/plugin"
import type { Check } from "../managerChecks.ts"
import { claimChecks } from "./claimChecks.ts"
import { keyChecks } from "./keyChecks.ts"
import { Subject } from "./Subject.ts"
import { sideChecks } from "./sideChecks.ts"

export interface StoreCheckOptions<Settings> {
  /** The default export of the store's module. */
  readonly store: Store<Settings>
  /** Gives the settings of a new, empty store. Each check calls it once. */
  readonly settings: () => NoInfer<Settings> | Promise<NoInfer<Settings>>
  /** Whether the data is still there when the store is closed and opened again. Default: true. */
  readonly isDurable?: boolean | undefined
}

/**
 * The checks that a store must pass. Those of an optional operation pass where the store lacks it.
 *
 * @example
 * for (const check of storeChecks({ store, settings: () => ({ dir: mkdtempSync("state-") }) })) test(check.name, check.run)
 */
export const storeChecks = <Settings>(options: StoreCheckOptions<Settings>): Array<Check> => {
  warnOfUnknownOptions("storeChecks", options, { store: true, settings: true, isDurable: true })
  const { store, settings, isDurable = true } = options
  return Object.entries({ ...claimChecks, ...keyChecks, ...sideChecks }).map(([name, body]) => ({
    name,
    async run() {
      const subject = new Subject(store, await settings())
      try {
        const nodes = await subject.open()
        await body(nodes, async () => (isDurable ? subject.close().then(() => subject.open()) : nodes))
      } finally {
        await subject.close()
      }
      assert.deepEqual(subject.warnings, [])
    },
  }))
}
