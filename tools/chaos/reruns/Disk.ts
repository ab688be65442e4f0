import { execFileSync } from "node:child_process"
import { appendFileSync, mkdtempSync, rmSync } from "node:fs"
import { join } from "node:path"
import type { Rig } from "../../../libs/transport-nats/test/processes.ts"

/** Several times what the registers hold, so that it fills by itself only if a store never gives room back. */
const DISK_MIB = 192

const CHUNK = Buffer.alloc(2 ** 20)

/** A small file system of its own, which goes when the rig closes. */
export class Disk {
  readonly path: string
  readonly #filler: string

  constructor(rig: Rig) {
    this.path = mkdtempSync(join(rig.directory, "volume-"))
    this.#filler = join(this.path, "filler")
    execFileSync("mount", ["-t", "tmpfs", "-o", `size=${DISK_MIB}m`, "tmpfs", this.path])
    rig.defer(() => execFileSync("umount", ["--lazy", this.path]))
  }

  /** Takes all the room that is left. */
  fill(): void {
    try {
      for (;;) appendFileSync(this.#filler, CHUNK)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOSPC") throw error
    }
  }

  makeRoom(): void {
    rmSync(this.#filler, { force: true })
  }
}
