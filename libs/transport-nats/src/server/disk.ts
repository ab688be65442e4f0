/** Whether JetStream can write to its disk, and how nodes ask that of the program that runs a private server. */
import { randomBytes } from "node:crypto"
import { rm, writeFile } from "node:fs/promises"
import { hostname } from "node:os"
import { join } from "node:path"
import { messageOf } from "#host/carrier"

/** The reply is what `diskTrouble` gives. Nobody replies on a server that is not private. */
export const DISK_SUBJECT = "tutti-server.disk"

/** The system's messages for a full disk and an exceeded quota, which the server passes on. */
export const NO_ROOM = /no space left|disk quota exceeded/i

/** A few of the store's largest messages. */
const PROBE_BYTES = 1024 * 1024

/**
 * Says why the directory takes no writes, or "" if it does. It tries one, since only that shows a quota or a lack of
 * inodes.
 */
export const diskTrouble = async (directory: string): Promise<string> => {
  const probe = join(directory, "disk-probe")
  try {
    await writeFile(probe, randomBytes(PROBE_BYTES))
    return ""
  } catch (error) {
    const disk = `the disk that holds ${directory} on ${hostname()}`
    return NO_ROOM.test(messageOf(error))
      ? `${disk} is full. Make room there, and writes will work again. What was stored before is intact.`
      : `${disk} takes no writes (${messageOf(error)}).`
  } finally {
    await rm(probe, { force: true }).catch(() => {})
  }
}
