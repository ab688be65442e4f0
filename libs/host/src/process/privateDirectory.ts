import { spawn } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { LaunchFailed } from "tutti/plugin"
import { messageOf } from "../Carrier.ts"

/** A socket's path holds 104 bytes on macOS, of which the directory and the socket's own name take 26. */
const MAX_PARENT_BYTES = 76

/** A shell script that removes the directory when its stdin closes, which happens even if this process is killed. */
const SWEEPER = 'read _; rm -rf "$1"'

/** A directory that only this user can enter. It goes when the scope closes, or when this process is killed. */
export const privateDirectory: Effect.Effect<string, LaunchFailed, Scope.Scope> = Effect.acquireRelease(
  Effect.try({
    try: () => {
      const path = mkdtempSync(join(Buffer.byteLength(tmpdir()) <= MAX_PARENT_BYTES ? tmpdir() : "/tmp", "tutti-"))
      const sweeper = spawn("/bin/sh", ["-c", SWEEPER, "sh", path], {
        detached: true,
        stdio: ["pipe", "ignore", "ignore"],
      })
      // With no shell, the directory is left behind only if this process is killed.
      sweeper.on("error", () => {}).unref()
      return { path, sweeper }
    },
    catch: (cause) =>
      new LaunchFailed({
        message: `Tutti could not make a temporary directory (${messageOf(cause)}). Set TMPDIR to one that can be written to.`,
        cause,
      }),
  }),
  ({ path, sweeper }) =>
    Effect.sync(() => {
      sweeper.kill()
      rmSync(path, { recursive: true, force: true })
    }),
).pipe(Effect.map(({ path }) => path))
