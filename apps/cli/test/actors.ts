import { execFile } from "node:child_process"
import { join } from "node:path"

/** Runs `tutti actors` in a directory, and leaves this thread free for a program that runs meanwhile. */
export const actorsIn =
  (cwd: string, env: Record<string, string> = {}) =>
  (...args: Array<string>): Promise<{ status: number; stdout: string; stderr: string }> =>
    new Promise((resolve) => {
      const options = { cwd, env: { PATH: process.env.PATH, TUTTI_ADVERTISE: "127.0.0.1", ...env } }
      const argv = [join(import.meta.dirname, "../bin/tutti.js"), "actors", ...args]
      execFile(process.execPath, argv, options, (error, stdout, stderr) =>
        resolve({ status: Number(error?.code ?? 0), stdout, stderr }),
      )
    })
