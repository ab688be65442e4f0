/** Bytes that give a value its size, and that can be checked wherever they arrive. */

/** Mostly small. The largest pass a server's payload limit, so they take several packets, and parts in the store. */
export const SIZES = [0, 10, 100, 100, 1000, 1000, 5000, 20_000, 50_000, 600_000, 1_500_000]

/** Its period is odd, so that pieces which have changed places do not look alike. */
export const padding = (serial: number, size: number): Uint8Array =>
  new Uint8Array(Buffer.alloc(size, `${serial}`.padEnd(13, ".")))

export const isPadding = (serial: number, bytes: Uint8Array): boolean =>
  Buffer.compare(bytes, padding(serial, bytes.length)) === 0
