import type { Suite, Target } from "../Suite.ts"
import { tuttiSubject } from "../subjects.ts"

const share = (about: string) => ({ about, unit: "× a named task", better: "higher" }) as const

const workloads = {
  "plain-calls": share("Small calls of a function that uses no outer variable, made anew for each call"),
  "closure-map": share("Items of a map whose function uses a variable, a helper and an array"),
  "closure-calls": {
    about: "Small calls of a closure, each of which reads its variables",
    unit: "1/s",
    better: "higher",
  },
  "large-copies": {
    about: "Copies of a captured 100 MB array that a map leaves on each worker",
    unit: "",
    better: "lower",
  },
  "large-kept": {
    about: "What the workers, and on threads the program, hold after five such maps",
    unit: "MB",
    better: "lower",
  },
} as const

const TRANSPORTS = ["threads", "processes", "nats"]

export default {
  about: "What it costs that a function takes along its variables",
  workloads,
  subjects: TRANSPORTS.map((transport) => tuttiSubject(transport, Object.keys(workloads), "closures")),
  targets: TRANSPORTS.flatMap((transport): Array<Target> => {
    const subject = `tutti-${transport}`
    return [
      { figure: [subject, "closure-map"], atLeast: 0.95 },
      { figure: [subject, "large-copies"], atMost: 1 },
      { figure: [subject, "large-kept"], atMost: 20 },
    ]
  }),
} satisfies Suite
