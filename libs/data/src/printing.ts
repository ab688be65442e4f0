import { inspect } from "node:util"

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

/** Makes a value print as `text`, and leaves it plain data that can be passed to a task. */
export const printable = <A extends object>(value: A, text: () => string): A =>
  Object.defineProperties(value, { toString: { value: text }, [inspect.custom]: { value: text } })
