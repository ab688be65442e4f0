import { Task } from "tutti"

Task.make("late/double", (n) => 2 * n)
