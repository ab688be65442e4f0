import { spawnSync } from "node:child_process"
import { join } from "node:path"
import { INSTALLED } from "../peers/subjects.ts"
import type { Subject, Suite } from "../Suite.ts"
import { nodeSubject, TRANSPORTS, tuttiSubject } from "../subjects.ts"

const workloads = {
  csv: { about: "Reads a CSV of 5e6 rows, groups it and aggregates", unit: "rows/s", better: "higher" },
  join: { about: "Joins 5e6 rows with 1e5, both in memory", unit: "rows/s", better: "higher" },
  sum: { about: "Sums a column of a CSV of 5e6 rows", unit: "s", better: "lower" },
  "sum-10x": { about: "The same over ten such files", unit: "s", better: "lower" },
  memory: { about: "The peak of all processes during `sum`", unit: "MB", better: "lower" },
  "memory-10x": { about: "The same during `sum-10x`", unit: "MB", better: "lower" },
} as const

const pandas: Subject = {
  name: "pandas",
  workloads: ["csv", "join"],
  async prepare() {
    const python = [join(INSTALLED, "pandas/bin/python"), "python3"].find(
      (candidate) => spawnSync(candidate, ["-c", "import pandas"]).status === 0,
    )
    if (python === undefined) return { missing: "tools/bench/install-peers.sh pandas installs it." }
    return { argv: [python, join(import.meta.dirname, "../peers/bench_pandas.py")] }
  },
}

export default {
  about: "Tables on two workers, against Arquero and pandas in one thread",
  workloads,
  subjects: [
    ...TRANSPORTS.filter((transport) => transport !== "in-process").map((transport) =>
      tuttiSubject(transport, transport === "threads" ? Object.keys(workloads) : ["csv", "join"], "tables"),
    ),
    nodeSubject("arquero", ["csv", "join"], "arquero"),
    pandas,
  ],
  targets: [
    { figure: ["tutti-threads", "csv"], against: [["arquero", "csv"]], atLeast: 2 },
    { figure: ["tutti-threads", "join"], against: [["arquero", "join"]], atLeast: 1.5 },
    { figure: ["tutti-threads", "sum-10x"], against: [["tutti-threads", "sum"]], atMost: 11 },
    { figure: ["tutti-threads", "memory-10x"], against: [["tutti-threads", "memory"]], atMost: 1.2 },
  ],
} satisfies Suite
