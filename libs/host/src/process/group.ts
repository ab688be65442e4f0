/** Kills a process that leads a group, and all that it started. One that is gone already is no error. */
export const killGroup = (leader: number | undefined): void => {
  if (leader === undefined) return
  try {
    process.kill(process.platform === "win32" ? leader : -leader, "SIGKILL")
  } catch (error) {
    // macOS answers EPERM for a group that holds only zombies.
    if (!["ESRCH", "EPERM"].includes((error as NodeJS.ErrnoException).code ?? "")) throw error
  }
}

/** Waits for the promise for at most `millis`, and then gives undefined. It leaves no timer behind. */
export const within = <A>(millis: number, promise: Promise<A>): Promise<A | undefined> =>
  new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, millis, undefined)
    promise.then(resolve, reject).finally(() => clearTimeout(timer))
  })
