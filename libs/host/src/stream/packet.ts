/**
 * The format of the packets that a carrier moves. Numbers are little-endian.
 *
 *     "Tu" | version: 1 | kind: 1 | sender: 6 | ...                      the same in every version
 *     kind 0, a datagram:  JSON
 *     kind 1, a segment:   sequence: 6 | acknowledged: 6 | window: 4 | flags: 1 | bytes of the reliable stream
 *
 * The flags are: asks (bit 0), misses (bit 1), and the size class of the largest packet that can reach the sender (bits
 * 4 to 7). The first release leaves the class at 0, which is the largest, and does not read it.
 */
import type { Address } from "../Carrier.ts"
import type { Segment } from "./ReliableStream.ts"

/** The version of packets and notes. Raise it for any change that an earlier release would misread. */
export const PROTOCOL_VERSION = 1

const MAGIC = 0x7554
const DATAGRAM = 0
const SEGMENT = 1
const PREFIX_BYTES = 10
export const SEGMENT_HEADER_BYTES = PREFIX_BYTES + 17

const ASKS = 1
const MISSES = 2
const SIZE_CLASS_SHIFT = 4

/**
 * The packet size of class 0. Each further class halves it. All are a little below a power of two, which leaves room
 * for a carrier's own framing.
 */
const LARGEST_PACKET_BYTES = 255 * 1024

/** Class 8 is 1020 bytes, which every carrier must take. */
const MAX_SIZE_CLASS = 8

const maxPayloadOf = (sizeClass: number): number => (LARGEST_PACKET_BYTES >> sizeClass) - SEGMENT_HEADER_BYTES

export const MIN_PAYLOAD_BYTES = maxPayloadOf(MAX_SIZE_CLASS)

const sizeClassOf = (maxPayloadBytes: number): number => {
  let sizeClass = 0
  while (sizeClass < MAX_SIZE_CLASS && maxPayloadOf(sizeClass) > maxPayloadBytes) sizeClass++
  return sizeClass
}

export type Packet =
  | { readonly kind: "segment"; readonly from: Address; readonly segment: Segment }
  | { readonly kind: "datagram"; readonly from: Address; readonly body: Uint8Array }
  | { readonly kind: "otherVersion"; readonly from: Address; readonly version: number }

const begin = (bytes: number, kind: number, from: Address): Buffer => {
  const packet = Buffer.allocUnsafe(bytes)
  packet.writeUInt16LE(MAGIC, 0)
  packet[2] = PROTOCOL_VERSION
  packet[3] = kind
  packet.writeUIntLE(from, 4, 6)
  return packet
}

export const writeDatagram = (from: Address, body: Uint8Array): Array<Uint8Array> => [
  begin(PREFIX_BYTES, DATAGRAM, from),
  body,
]

export const writeSegment = (from: Address, segment: Segment): Array<Uint8Array> => {
  const header = begin(SEGMENT_HEADER_BYTES, SEGMENT, from)
  header.writeUIntLE(segment.sequence, 10, 6)
  header.writeUIntLE(segment.acknowledged, 16, 6)
  header.writeUInt32LE(segment.window, 22)
  const sizeClass = sizeClassOf(segment.maxPayloadBytes)
  header[26] = (segment.asks ? ASKS : 0) | (segment.misses ? MISSES : 0) | (sizeClass << SIZE_CLASS_SHIFT)
  return [header, ...segment.payload]
}

/** Parses a packet without copying its bytes. Returns undefined if it is malformed. */
export const readPacket = (bytes: Uint8Array): Packet | undefined => {
  if (bytes.length < PREFIX_BYTES) return undefined
  const packet = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  if (packet.readUInt16LE(0) !== MAGIC) return undefined
  const from = packet.readUIntLE(4, 6)
  const version = packet.readUInt8(2)
  if (version !== PROTOCOL_VERSION) return { kind: "otherVersion", from, version }
  if (packet[3] === DATAGRAM) return { kind: "datagram", from, body: bytes.subarray(PREFIX_BYTES) }
  if (packet[3] !== SEGMENT || bytes.length < SEGMENT_HEADER_BYTES) return undefined
  const flags = packet.readUInt8(26)
  const segment: Segment = {
    sequence: packet.readUIntLE(10, 6),
    acknowledged: packet.readUIntLE(16, 6),
    window: packet.readUInt32LE(22),
    asks: (flags & ASKS) !== 0,
    misses: (flags & MISSES) !== 0,
    maxPayloadBytes: maxPayloadOf(Math.min(flags >> SIZE_CLASS_SHIFT, MAX_SIZE_CLASS)),
    payload: bytes.length === SEGMENT_HEADER_BYTES ? [] : [bytes.subarray(SEGMENT_HEADER_BYTES)],
  }
  return { kind: "segment", from, segment }
}

/** Whether a packet holds no data, and asks for nothing. */
export const isHeartbeat = (bytes: Uint8Array): boolean =>
  bytes.length === SEGMENT_HEADER_BYTES && bytes[3] === SEGMENT && (bytes[26]! & (ASKS | MISSES)) === 0
