/** The start of a .npy file, as `numpy.lib.format` lays it down: a magic string, a version, a length and a Python dict. */
import type { FileHandle } from "node:fs/promises"
import { Refusal } from "../../table/files/InvalidFile.ts"
import { type Dtype, dtypeOf } from "./dtypes.ts"

const MAGIC = Buffer.from("\x93NUMPY", "latin1")

/** How a zip archive begins, which a .npz file is. */
const ZIP_MAGIC = "PK"

const GZIP_MAGIC = "\x1f\x8b"

/** By major version, how many bytes give the length of the dict. Version 3 only adds UTF-8 in the names of fields. */
const LENGTH_BYTES: Record<number, number> = { 1: 2, 2: 4, 3: 4 }

/** The magic string, the version and the longest length. Any whole file has more. */
const PREAMBLE_BYTES = 12

/** The most that version 1 can hold. Only a dtype with fields, which is refused anyway, needs more. */
const MAX_DICT_BYTES = 65_535

/** NumPy begins the numbers at a multiple of this. */
const ALIGNMENT_BYTES = 64

export interface Header {
  /** The dtype as NumPy writes it, such as "<f8". */
  readonly descr: string
  readonly shape: ReadonlyArray<number>
  readonly isFortran: boolean
  /** Where in the file the numbers begin. */
  readonly offset: number
}

export const product = (lengths: ReadonlyArray<number>): number => lengths.reduce((all, length) => all * length, 1)

/** A shape as Python shows it. */
export const tupleOf = (shape: ReadonlyArray<number>): string => `(${shape.join(", ")}${shape.length === 1 ? "," : ""})`

const damaged = (how: string): Refusal =>
  new Refusal(`it is damaged (${how}). Restore it from a copy, or save it again.`)

export const readExactly = async (file: FileHandle, target: Uint8Array, position: number): Promise<void> => {
  for (let filled = 0; filled < target.length; ) {
    const { bytesRead } = await file.read(target, filled, target.length - filled, position + filled)
    if (bytesRead === 0) throw damaged("it ends early")
    filled += bytesRead
  }
}

/** Python 2 wrote an L after a long number. */
const ENTRY =
  /\s*(['"])(?<key>\w+)\1\s*:\s*(?<value>'[^']*'|"[^"]*"|True|False|\(\s*(?:\d+L?\s*(?:,\s*|(?=\))))*\))\s*(?:,|$)/gy

const parseDict = (text: string): Omit<Header, "offset"> => {
  if (/['"]descr['"]\s*:\s*\[/.test(text))
    throw new Refusal("its dtype has named fields. Save a plain array, such as `array['name']`.")
  const inner = /^\{(.*)\}$/s.exec(text.trim())?.[1]?.trim() ?? ""
  const entries = [...inner.matchAll(ENTRY)]
  const { descr, fortran_order, shape } = Object.fromEntries(entries.map(({ groups }) => [groups!.key, groups!.value]))
  const isWhole = entries.length === 3 && entries.map(([entry]) => entry).join("") === inner
  if (!isWhole || !/^['"]/.test(descr) || !/^[TF]/.test(fortran_order) || !shape?.startsWith("("))
    throw damaged("its header cannot be read")
  return {
    descr: descr.slice(1, -1),
    shape: shape.match(/\d+/g)?.map(Number) ?? [],
    isFortran: fortran_order === "True",
  }
}

/** The format has no checksum, so the size is all that shows a file to be whole. */
const checkSize = ({ shape, offset }: Header, { bytes }: Dtype, size: number): void => {
  const [found, needed] = [size - offset, product(shape) * bytes]
  const sizes = `it has ${found} bytes of numbers, and the shape ${tupleOf(shape)} needs ${needed}`
  if (found > needed)
    throw new Refusal(`${sizes}. It is damaged, or holds several arrays. Save each to a file of its own.`)
  if (found !== needed) throw damaged(sizes)
}

/** Throws a `Refusal` for a file that is not whole, or that no `DArray` can hold. */
export const readHeader = async (file: FileHandle): Promise<Header> => {
  const stats = await file.stat()
  if (!stats.isFile()) throw new Refusal("this is not a plain file. Name one .npy file.")
  const preamble = Buffer.alloc(PREAMBLE_BYTES)
  await readExactly(file, preamble.subarray(0, stats.size), 0)
  if (preamble.toString("latin1").startsWith(ZIP_MAGIC))
    throw new Refusal("this is a zip archive, as a .npz file is. Unzip it, and read one of the .npy files in it.")
  if (preamble.toString("latin1").startsWith(GZIP_MAGIC))
    throw new Refusal("it is compressed with gzip, so no worker can find its own rows in it. Decompress it first.")
  if (!preamble.subarray(0, MAGIC.length).equals(MAGIC))
    throw new Refusal("this is not a .npy file, since it does not begin like one. Write it with `numpy.save`.")
  if (stats.size < PREAMBLE_BYTES) throw damaged("it ends early")

  const [major, minor] = preamble.subarray(MAGIC.length)
  const lengthBytes = LENGTH_BYTES[major!]
  if (!lengthBytes || minor !== 0)
    throw new Refusal(`its format has the version ${major}.${minor}, and only 1.0, 2.0 and 3.0 can be read.`)
  const [start, length] = [MAGIC.length + 2 + lengthBytes, preamble.readUIntLE(MAGIC.length + 2, lengthBytes)]
  const dict = Buffer.alloc(Math.min(length, MAX_DICT_BYTES))
  await readExactly(file, dict, start)

  const header = { ...parseDict(dict.toString()), offset: start + length }
  checkSize(header, dtypeOf(header.descr), stats.size)
  if (header.shape.slice(1).includes(0))
    throw new Refusal(`its shape ${tupleOf(header.shape)} has no columns, and a DArray needs one at least.`)
  return header
}

/** Version 1, which every NumPy reads, for numbers in C order. */
export const formatHeader = (descr: string, shape: ReadonlyArray<number>): Uint8Array => {
  const dict = `{'descr': '${descr}', 'fortran_order': False, 'shape': ${tupleOf(shape)}, }`
  const start = MAGIC.length + 2 + LENGTH_BYTES[1]!
  const header = Buffer.alloc(Math.ceil((start + dict.length + 1) / ALIGNMENT_BYTES) * ALIGNMENT_BYTES, " ")
  header.set([...MAGIC, 1, 0])
  header.writeUInt16LE(header.length - start, MAGIC.length + 2)
  header.write(dict, start)
  header.write("\n", header.length - 1)
  return header
}
