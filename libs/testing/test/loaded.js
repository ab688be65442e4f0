import { Task } from "tutti"

Task.make("simulated/loaded", (n) => n + 1)
