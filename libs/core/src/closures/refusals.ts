/** Says why a function cannot travel, and by which way it comes to the value at fault. */

import { Unserializable } from "../base/Errors.ts"
import type { Obstacle } from "../kernel/Reflection.ts"

/** From a function to one of its variables, from an object to a key, or from a collection to a position in it. */
export type Step = { readonly variable: string } | { readonly position: number } | PropertyKey

/** A way through a long list shows only this many steps at each end. */
const MAX_STEPS_SHOWN = 8

const spell = (step: Step): string => {
  if (typeof step === "object") return "variable" in step ? ` → ${step.variable}` : `.entries()[${step.position}]`
  if (typeof step !== "string") return `[${String(step)}]`
  return /^[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`
}

/** As in `simulate → config.db.socket`, where the arrow leads from a function to a variable that it uses. */
export const wayOf = (steps: ReadonlyArray<Step>): string => {
  const spelled = steps.map(spell)
  if (spelled.length > 2 * MAX_STEPS_SHOWN) spelled.splice(MAX_STEPS_SHOWN, spelled.length - 2 * MAX_STEPS_SHOWN, "…")
  return spelled.join("").replace(/^ → /, "")
}

/** `problem` completes "which ...". */
export const refusal = (work: string, way: string, problem: string): Unserializable => {
  const subject = work ? `The function "${work}"` : "The function"
  return new Unserializable({
    path: way || "work",
    message: way ? `${subject} uses \`${way}\`, which ${problem}` : `${subject} ${problem}`,
  })
}

export const cannotCopy = (what: string): string =>
  `is ${what}, and cannot be copied to a worker. Use only the plain data in it, make it inside the function, or import it from a module of its own, so that each worker makes one.`

export const explain = (found: Obstacle): string => {
  switch (found.obstacle) {
    case "native":
      return "is built in or bound, so it has no source to send. Wrap it in a function of your own."
    case "syntax":
      return "has syntax that Tutti cannot read. Import it from a module of its own, or use Task.make."
    case "no inspector":
      return `uses the outer variable \`${found.variable}\`, and this runtime has no inspector with which to read that. Pass it as a capture of Task.inline, or define the work with Task.make.`
    case "assignment":
      return `assigns to the outer variable \`${found.variable}\`. A worker would change only its own copy. Return the value instead, or keep it in a RemoteRef or an actor.`
    case "context":
      return `uses \`${found.variable}\` of the code around it, which cannot be read from outside. Put what it needs in a constant first, and use that.`
    case "private state":
      return `keeps state in the private static field \`${found.variable}\`, which cannot be read from outside. Import the class from a module of its own, so that each worker has its own state, or use a constant instead.`
    case "no value":
      return `uses \`${found.variable}\`, whose value cannot be read now. Give it its value before the call, or import it from a module.`
  }
}
