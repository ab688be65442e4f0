/** Who has had each id and each epoch. Neither may ever pass to another. */
import type { Report } from "../protocol.ts"

type Of<Kind> = Extract<Report, { kind: Kind }>

export class Identities {
  /** The coordinator of the highest epoch so far. */
  latest: Of<"coordinator"> | undefined
  readonly nodes = new Map<number, number>()
  readonly epochs = new Map<number, Of<"coordinator">>()

  /** Says what is wrong with the report, if anything is. */
  hear(report: Of<"node" | "coordinator">): string | undefined {
    return report.kind === "node" ? this.#hearOfNode(report) : this.#hearOfCoordinator(report)
  }

  #hearOfNode({ id, pid }: Of<"node">): string | undefined {
    const earlier = this.nodes.get(id) ?? pid
    this.nodes.set(id, pid)
    return earlier === pid ? undefined : `The id ${id} was given to process ${earlier}, and again to process ${pid}.`
  }

  #hearOfCoordinator(report: Of<"coordinator">): string | undefined {
    const { epoch, run, pid, since } = report
    const [earlier, latest] = [this.epochs.get(epoch) ?? report, this.latest ?? report]
    this.epochs.set(epoch, report)
    this.latest = epoch > latest.epoch ? report : latest
    if (run !== latest.run) return `Process ${pid} has begun the cluster anew, after epoch ${latest.epoch}.`
    if (pid === earlier.pid && since === earlier.since) return undefined
    return `Epoch ${epoch} has had two coordinators, in the processes ${earlier.pid} and ${pid}.`
  }
}
