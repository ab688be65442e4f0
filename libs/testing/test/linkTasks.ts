import { Actor, Task } from "tutti"
import { TestCluster } from "tutti/testing"

export const echo = Task.make("links/echo", (n: number) => n)

export const compute = Task.make("links/compute", () => TestCluster.compute("1 hour"))

export const Collector = Actor.make("links/collector", () => {
  const seen: Array<number> = []
  return { add: (n: number) => void seen.push(n), seen: () => seen }
})
