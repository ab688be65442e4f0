import type { Subject, Suite } from "../Suite.ts"
import { nodeProgram } from "../subjects.ts"

const wait = (about: string) => ({ about, unit: "s", better: "lower" }) as const

const events = {
  "kill-others": wait("After SIGKILL of the leading copy, the longest ask of an entity on another copy"),
  "kill-rest": wait("The longest ask of an entity that was on the leading copy"),
  "silent-others": wait("After SIGSTOP of every process of the leading copy, the longest ask of an entity on another"),
  "silent-rest": wait("The longest ask of an entity that was on the leading copy"),
  deploy: wait("The longest ask while each of the three copies is replaced by one with new code"),
  return: wait("After SIGKILL of all copies, from the start of one until the reminders that were due have run"),
}

const asks = { about: "Plain asks, one in flight on each of 100 entities", unit: "1/s", better: "higher" } as const

/** The single program has as many workers as the copies have together. */
const subject = (mode: string, workloads: ReadonlyArray<string>): Subject => ({
  name: `tutti-${mode}`,
  workloads,
  prepare: async () => nodeProgram("replicas", (await nodeProgram("replicaCopy")).argv[1]!, mode),
})

const atMost = (workload: keyof typeof events, seconds: number) =>
  ({ figure: ["tutti-replicated", workload], atMost: seconds }) as const

export default {
  about: "Three copies of a program with a worker each, on one NATS server with JetStream",
  workloads: { ...events, asks },
  subjects: [subject("replicated", [...Object.keys(events), "asks"]), subject("single", ["asks"])],
  targets: [
    atMost("kill-others", 0.5),
    atMost("kill-rest", 5),
    atMost("silent-others", 0.5),
    atMost("silent-rest", 15),
    atMost("deploy", 2),
    { figure: ["tutti-replicated", "asks"], against: [["tutti-single", "asks"]], atLeast: 0.9 },
  ],
} satisfies Suite
