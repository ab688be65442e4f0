import { expect, test } from "vitest"
import { toSvg } from "../bench/chart.ts"
import type { Subject, Suite } from "../bench/Suite.ts"
import { sample } from "../bench/sample.ts"
import { summarise } from "../bench/summary.ts"
import { toMarkdown } from "../bench/tables.ts"

const workloads = {
  calls: { about: "", unit: "1/s", better: "higher" },
  wait: { about: "", unit: "ms", better: "lower" },
} as const

const shell = (name: string, script: string): Subject => ({
  name,
  workloads: ["calls", "wait"],
  prepare: async () => ({ argv: ["sh", "-c", script] }),
})

test("a subject that fails or is missing is reported, and gives no figure", async () => {
  const subjects = [
    shell("good", 'echo "figure ${#0}"'),
    shell("wrong", "echo figure 1; echo Wrong result >&2; exit 1"),
    { ...shell("absent", ""), prepare: async () => ({ missing: "Install it." }) },
  ]
  const plan = { runs: 2, scale: 1, includes: (_: string, workload: string) => workload === "calls" }
  expect(await sample({ about: "", workloads, subjects, targets: [] }, plan, new AbortController().signal)).toEqual({
    figures: { good: { calls: [5, 5] }, wrong: {} },
    missing: { absent: "Install it." },
    failures: [expect.stringMatching(/^wrong failed at calls.*Wrong result/s)],
  })
})

test("a target is held against the best median of the peers that ran", () => {
  const targets: Suite["targets"] = [
    {
      figure: ["tutti", "calls"],
      against: [
        ["a", "calls"],
        ["b", "calls"],
      ],
      atLeast: 4,
    },
    {
      figure: ["tutti", "wait"],
      against: [
        ["a", "wait"],
        ["b", "wait"],
      ],
      atMost: 1,
    },
    { figure: ["tutti", "calls"], against: [["absent", "calls"]], atLeast: 1 },
  ]
  const figures = {
    tutti: { calls: [90, 30, 60], wait: [2] },
    a: { calls: [10, 30], wait: [8] },
    b: { calls: [5], wait: [4] },
  }
  const summary = summarise({ about: "", workloads, targets }, { figures, missing: {}, failures: [] })
  expect(summary.verdicts).toMatchObject([
    { against: ["a", "calls"], value: 3, met: false },
    { against: ["b", "wait"], value: 0.5, met: true },
  ])
  expect(toMarkdown("main", summary)).toMatch(/tutti +\| +60 ±50% .*3× \| +≥ 4× \| +MISSED/s)
  expect(toSvg([summary]).match(/<rect x=/g)).toHaveLength(6)
})
