/** Amounts of memory or disk. Effect's `ByteSize` refuses "1.1 GiB" and "8 gb", and hosts load no Effect. */

/** Bytes, or text such as "8 GB" or "512 MiB". */
export type Size = number | string

/** Completes "... must be". */
export const A_SIZE = 'a number of bytes, or a size such as "8 GB" or "512 MiB"'

const PREFIXES = "kmgtp"

/** Whole bytes, or nothing for what is no size. A bare "8G" is refused, since schedulers disagree on what it means. */
export const bytesOf = (size: unknown): number | undefined => {
  if (typeof size === "number") return size >= 0 && size <= Number.MAX_SAFE_INTEGER ? Math.round(size) : undefined
  const match = typeof size === "string" && /^(\d+(?:\.\d+)?) *(?:([kmgtp])(i?)b|b)?$/.exec(size.trim().toLowerCase())
  if (!match) return undefined
  const [, amount, prefix, binary] = match
  return bytesOf(Number(amount) * (binary ? 1024 : 1000) ** (prefix ? PREFIXES.indexOf(prefix) + 1 : 0))
}

/** For messages: three digits and a decimal unit, as in "1.07 GB". */
export const formatBytes = (bytes: number): string => {
  const rounded = Number(bytes.toPrecision(3))
  if (rounded < 1000) return `${rounded} B`
  const power = Math.min(PREFIXES.length, Math.floor(Math.log10(rounded) / 3))
  return `${Number((rounded / 1000 ** power).toPrecision(3))} ${"kMGTP"[power - 1]}B`
}
