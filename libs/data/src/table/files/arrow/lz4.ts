/**
 * The LZ4 frame format, in which pandas and pyarrow compress Arrow files by default. Of the libraries that need no
 * native code, lz4js misreads frames that have block checksums, and hyparquet's cannot refer back to an earlier block.
 */

const MAGIC = 0x184d2204
const HAS_DICTIONARY = 0x01
const HAS_CONTENT_SIZE = 0x08
const HAS_BLOCK_CHECKSUMS = 0x10
/** The top bit of a block's size marks one that is not compressed. */
const STORED = 2 ** 31
const MIN_MATCH_BYTES = 4

const damaged = () => new Error("its LZ4 data is damaged")

/** Appends one block to the first `start` bytes of `output`, and returns their new number. */
const decodeBlock = (block: Uint8Array, output: Uint8Array, start: number): number => {
  let from = 0
  let to = start
  /** A length of 15 goes on in the following bytes, up to the first that is not 255. */
  const extended = (nibble: number): number => {
    let length = nibble
    for (let more = nibble === 15; more; more = block[from++] === 255) length += block[from] ?? Infinity
    return length
  }
  for (;;) {
    const token = block[from++]!
    const literalsEnd = to + extended(token >> 4)
    if (literalsEnd > output.length || from + literalsEnd - to > block.length) throw damaged()
    while (to < literalsEnd) output[to++] = block[from++]!
    if (from === block.length) return to

    const distance = block[from++]! | (block[from++]! << 8)
    const matchEnd = to + extended(token & 15) + MIN_MATCH_BYTES
    if (distance === 0 || distance > to || matchEnd > output.length) throw damaged()
    // A match may overlap the bytes that it writes, so it is copied one at a time.
    for (; to < matchEnd; to++) output[to] = output[to - distance]!
  }
}

/** Decodes one frame, which must hold exactly `length` bytes. Its checksums are skipped. */
export const decompressLz4 = (frame: Uint8Array, length: number): Uint8Array => {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length)
  const flags = view.getUint8(4)
  if (view.getUint32(0, true) !== MAGIC || flags & HAS_DICTIONARY) throw damaged()
  const output = new Uint8Array(length)
  let from = flags & HAS_CONTENT_SIZE ? 15 : 7
  let to = 0
  for (let header; (header = view.getUint32(from, true)) !== 0; ) {
    const block = frame.subarray(from + 4, from + 4 + (header % STORED))
    if (header < STORED) to = decodeBlock(block, output, to)
    else {
      output.set(block, to)
      to += block.length
    }
    from += 4 + block.length + (flags & HAS_BLOCK_CHECKSUMS ? 4 : 0)
  }
  if (to !== length) throw damaged()
  return output
}
