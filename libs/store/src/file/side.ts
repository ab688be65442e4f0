/** The file store's side records. Each is a `RecordDirectory`, and its revision is the number of the highest record. */
import { readdir } from "node:fs/promises"
import { join } from "node:path"
import { checkSideNames, type SideRecords } from "tutti/plugin"
import { ifThere, onDisk, uniqueName } from "../disk.ts"
import { contested, MAX_ATTEMPTS, RecordDirectory } from "./RecordDirectory.ts"

/** Text that is no revision of this store gives NaN, which no record has. */
const numberOf = (revision: string): number => (/^[1-9]\d*$/.test(revision) ? Number(revision) : Number.NaN)

const create = async (directory: RecordDirectory, value: Uint8Array): Promise<number | undefined> => {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    // A record with no value is one whose removal is under way, or whose remover died.
    const record = await directory.read()
    if (record?.value) return undefined
    const number = await directory.publishAfter(record?.number ?? 0, { owner: uniqueName(), value })
    if (number !== undefined) return number
  }
  throw contested()
}

export const sideRecords = (root: string): SideRecords => {
  const at = (folder: string, name: string) => new RecordDirectory(root, "side", folder, name)
  const using = <A>(verb: string, folder: string, name: string, use: (directory: RecordDirectory) => Promise<A>) =>
    onDisk(`${verb} the side record ${folder}/${name} in ${root}`, async () => {
      checkSideNames(folder, name)
      return use(at(folder, name))
    })
  return {
    read: (folder, name) =>
      using("read", folder, name, async (directory) => {
        const record = await directory.read()
        return record?.value && { value: record.value, revision: String(record.number) }
      }),
    list: (folder) =>
      onDisk(`list the side records of ${folder} in ${root}`, async () => {
        checkSideNames(folder)
        const entries = (await ifThere(readdir(join(root, "side", folder), { withFileTypes: true }))) ?? []
        return entries.filter((entry) => entry.isDirectory()).map(({ name }) => name)
      }),
    swap: (folder, name, revision, value) =>
      using("write", folder, name, async (directory) => {
        const number = await (revision === undefined
          ? create(directory, value)
          : directory.publishAfter(numberOf(revision), { owner: uniqueName(), value }))
        return number?.toString()
      }),
    remove: (folder, name, revision) =>
      using("remove", folder, name, (directory) =>
        revision === undefined ? directory.remove().then(() => true) : directory.removeAfter(numberOf(revision)),
      ),
  }
}
