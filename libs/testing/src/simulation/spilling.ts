import type { WorkerId, WorkerSettings } from "tutti/plugin"
import type { MachineMemory, SpillFile } from "#core"

/** The spill files of simulated workers, in memory. */
export class SpillFiles {
  /** The workers that have one open. */
  readonly open = new Set<WorkerId>()

  memoryOf(worker: WorkerId, { memoryLimit = Infinity }: WorkerSettings): MachineMemory {
    const openFile = () => this.#openFile(worker)
    return { collectGarbage() {}, spilling: { limit: memoryLimit, isChosen: true, directory: "its disk", openFile } }
  }

  #openFile(worker: WorkerId): SpillFile {
    let content = new Uint8Array()
    this.open.add(worker)
    return {
      write(data, offset) {
        if (offset + data.length > content.length) {
          const longer = new Uint8Array(2 * (offset + data.length))
          longer.set(content)
          content = longer
        }
        content.set(data, offset)
      },
      read: (into, offset) => into.set(content.subarray(offset, offset + into.length)),
      close: () => void this.open.delete(worker),
    }
  }
}
