import type { Suite, Target } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

const ratio = (about: string) => ({ about, unit: "× unversioned", better: "lower" }) as const

const workloads = {
  startup: ratio("The time until both workers have answered a first call, whose task imports 500 modules"),
  cpu: ratio("The processor time of the same, in all threads of the program's process"),
}

export default {
  about: "What one version of the code costs at start-up",
  workloads,
  subjects: [tuttiSubject("threads", ["startup", "cpu"], "modules"), tuttiSubject("processes", ["startup"], "modules")],
  targets: ["threads", "processes"].map((it): Target => ({ figure: [`tutti-${it}`, "startup"], atMost: 1.1 })),
} satisfies Suite
