const random = (): string => Buffer.from(crypto.getRandomValues(new Uint8Array(10))).toString("hex")

const SERIAL_DIGITS = 4

let prefix = ""
let serial = 0

/** A name that no other node or run makes, of digits and small letters. All have one length. */
export const uniqueName = (): string => {
  if (serial === 0) prefix = random()
  const name = prefix + serial.toString(36).padStart(SERIAL_DIGITS, "0")
  serial = (serial + 1) % 36 ** SERIAL_DIGITS
  return name
}
