import { readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Task } from "tutti"

/** An item that names a folder signs it, and holds its thread for a while unless another worker has signed too. */
export const meeting = Task.make("meeting", (folder, { worker }) => {
  if (folder === 0) return 0
  writeFileSync(join(folder, String(worker)), "")
  if (readdirSync(folder).length < 2) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400)
  return worker
})
