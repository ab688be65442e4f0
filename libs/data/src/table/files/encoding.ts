/** Tells UTF-8, UTF-16 and Windows-1252 apart, and refuses to guess at the rest. */
import { isUtf8 } from "node:buffer"
import { Flaw } from "./InvalidFile.ts"

const NOT_TEXT: ReadonlyArray<readonly [magic: string, what: string]> = [
  ["PK\x03\x04", "a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV"],
  ["\xd0\xcf\x11\xe0", "an Excel workbook. Save the sheet as CSV"],
  ["PAR1\x15", "a Parquet file. Use `readParquet`"],
  ["ARROW1\0", "an Arrow file. Use `readArrow`"],
]
/** Text has stray control characters at most, and random bytes have one in ten. */
const MAX_CONTROL_SHARE = 0.05

const isControl = (byte: number): boolean => byte < 9 || (byte > 13 && byte < 26)

/** The encoding to convert a file from, or none if its bytes can be read as they are. Throws if it is no text. */
export const encodingOf = (head: Buffer, given: string | undefined): string | undefined => {
  if (head[0] === 0xff && head[1] === 0xfe) return "utf-16le"
  if (head[0] === 0xfe && head[1] === 0xff) return "utf-16be"
  if (given !== undefined) {
    const { encoding } = new TextDecoder(given)
    return encoding === "utf-8" ? undefined : encoding
  }
  for (const [magic, what] of NOT_TEXT) {
    if (head.toString("latin1", 0, magic.length) === magic) throw new Flaw(0, `this is ${what}.`)
  }
  // With no byte-order mark, UTF-16 shows in its separators and digits: each has a zero byte, always on one side.
  const zeros = (side: number) => head.filter((byte, i) => byte === 0 && i % 2 === side).length
  if (zeros(1) > head.length / 8 && zeros(0) < zeros(1) / 8) return "utf-16le"
  if (zeros(0) > head.length / 8 && zeros(1) < zeros(0) / 8) return "utf-16be"
  if (head.filter(isControl).length > 2 + head.length * MAX_CONTROL_SHARE) {
    throw new Flaw(0, "this is not text. If it is, give its `encoding`.", "encoding")
  }
  return undefined
}

/** The length of the byte-order mark that UTF-8 text begins with. */
export const markLength = (head: Buffer): number => (head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf ? 3 : 0)

/** UTF-8 where it is valid, and otherwise Windows-1252, so that exports that were pasted together read right too. */
export const decode = (bytes: Buffer, start: number, end: number): string => {
  const text = bytes.toString("utf8", start, end)
  if (!text.includes("\ufffd") || isUtf8(bytes.subarray(start, end))) return text
  // Without `stream`, Node 20 takes a short cut through Latin-1 and loses the euro sign.
  return new TextDecoder("windows-1252").decode(bytes.subarray(start, end), { stream: true })
}

/** What Western text lacks: bytes that Windows-1252 leaves undefined, long runs beyond ASCII, and pieces of UTF-8. */
const NOT_WESTERN = /[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}/

/** Throws at the first line that `decode` might misread. With `strict`, that is any line that is not UTF-8. */
export const checkEncoding = (bytes: Buffer, strict: boolean): void => {
  if (isUtf8(bytes)) return
  const line = bytes
    .toString("latin1")
    .split(/\r\n?|\n/)
    .findIndex((text) => (strict || NOT_WESTERN.test(text)) && !isUtf8(Buffer.from(text, "latin1")))
  if (line < 0) return
  const found = strict ? "this is not UTF-8" : "this is not UTF-8, and does not look like Windows-1252"
  throw new Flaw(line, `${found}. Give the file's \`encoding\`, such as "windows-1251" or "shift_jis".`, "encoding")
}
