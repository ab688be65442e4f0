import { Task } from "tutti"
import { cubeOf } from "@/lib/maths"

export const aliasedCube = Task.make("aliasedCube", (n: number) => cubeOf(n))
