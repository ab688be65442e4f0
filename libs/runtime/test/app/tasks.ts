import { isMainThread } from "node:worker_threads"
import { Task } from "tutti"
import { cube } from "./maths"

export const cubeOnThread = Task.make("cubeOnThread", (n: number) => ({ cube: cube(n), isMainThread }))
