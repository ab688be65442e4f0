/**
 * Ctrl-C in Node's REPL. Its terminal is raw, so that is a key and no signal. The REPL gives up the `await` at which it
 * stands, and leaves the reason in `_error`, but tells nobody whose promise it was waiting for.
 */

const realm = globalThis as { readonly _error?: { readonly code?: unknown } }

/**
 * Calls back each time that Ctrl-C breaks off an `await`, and not when it only clears a line. Outside the REPL it does
 * nothing. The function that it returns stops listening.
 */
export const onReplInterrupt = (interrupt: (reason: unknown) => void): (() => void) => {
  if (!("_error" in realm)) return () => {}
  const onKey = (_: unknown, key?: { readonly ctrl?: boolean; readonly name?: string }): void => {
    if (!key?.ctrl || key.name !== "c") return
    const before = realm._error
    setImmediate(() => {
      const error = realm._error
      if (error !== before && error?.code === "ERR_SCRIPT_EXECUTION_INTERRUPTED") interrupt(error)
    })
  }
  process.stdin.prependListener("keypress", onKey)
  return () => void process.stdin.off("keypress", onKey)
}
