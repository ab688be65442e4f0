/** The numbers that Tutti's MessagePack gives a meaning. They are part of the protocol and of stored data. */

/** Extension types, with their payloads. */
export const Extension = {
  /** One zero byte. */
  Undefined: 0,
  /** Hexadecimal digits in ASCII, after "-" if it is negative. */
  BigInt: 1,
  /** UTF-16LE, for a string with a lone surrogate. */
  Utf16: 2,
  /** An array of keys and values in turn. */
  Map: 3,
  /** An array. */
  Set: 4,
  /** A number: milliseconds since 1970. */
  Date: 5,
  /** `[source, flags]` */
  RegExp: 6,
  /** `[name, message, stack, fields]` */
  Error: 7,
  /** A map, for an object with no prototype. */
  Dictionary: 8,
  /** One byte that indexes `BINARY_KINDS`, then the data, little-endian. */
  Binary: 9,
  /** `[kind, attachment, byteOffset, byteLength]`: binary data that lies beside the value. */
  AttachedBinary: 10,
  /** A number: the attachment that is the handle. */
  AttachedHandle: 11,
  /** In frames only: `[bin, ...attachments]`, each the position of one of the batch's buffers, or a handle's address. */
  Payload: 12,
} as const

export const BINARY_KINDS = [
  "ArrayBuffer",
  "Buffer",
  "DataView",
  "Uint8Array",
  "Uint8ClampedArray",
  "Int8Array",
  "Uint16Array",
  "Int16Array",
  "Uint32Array",
  "Int32Array",
  "Float32Array",
  "Float64Array",
  "BigUint64Array",
  "BigInt64Array",
  "SharedArrayBuffer",
] as const

/** The first element of a frame, with the rest. */
export const Frame = {
  /** `slot, name, constants`: gives an operation a number on this session. Slot 0 first clears all the others. */
  Define: 0,
  /** `id, slot, target, input, detail?`: starts a request. Id 0 wants no answer. */
  Call: 1,
  /** `id, value`: ends a request. */
  Reply: 2,
  /** `id, error`: ends a request. */
  Fail: 3,
  /** `id`: the caller gave up. */
  Cancel: 4,
  /** `id, amount`: the caller has room for more, or confirms what it got. */
  Credit: 5,
  /** `id, value`: part of an answer. */
  Item: 6,
  /** `position`: the first frame of a draft. See rpc/drafts.ts. */
  Draft: 7,
} as const
