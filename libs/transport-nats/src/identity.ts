/**
 * The TLS identity of a private server, derived from the cluster's secret. Ed25519 signatures are deterministic, so
 * everyone who has the secret derives the same certificate, and pins it.
 */
import { createPrivateKey, createPublicKey, hkdfSync, sign } from "node:crypto"

/** The name in the certificate. The key proves who the server is, whatever address it is reached at. */
export const SERVER_NAME = "tutti"

/** Anyone who can connect sees the public key, and can test guesses at the secret against it offline. */
export const MIN_SECRET_BITS = 128

const hex = (text: string): Buffer => Buffer.from(text, "hex")

/** One value in DER, of less than 64 KiB. Node reads certificates, but cannot write one. */
const der = (tag: number, ...parts: ReadonlyArray<Buffer>): Buffer => {
  const body = Buffer.concat(parts)
  const { length } = body
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff]
  return Buffer.concat([Buffer.from([tag, ...size]), body])
}
const sequence = (...parts: ReadonlyArray<Buffer>): Buffer => der(0x30, ...parts)
const oid = (encoded: string): Buffer => der(0x06, hex(encoded))

const ED25519 = sequence(oid("2b6570"))
const COMMON_NAME = oid("550403")
const ALTERNATIVE_NAMES = oid("551d11")

/** The key and its self-signed certificate, in PEM. */
export const deriveIdentity = (secret: string): { readonly key: string; readonly cert: string } => {
  const seed = Buffer.from(hkdfSync("sha256", secret, "", "tutti server key 1", 32))
  const pkcs8 = sequence(der(0x02, hex("00")), ED25519, der(0x04, der(0x04, seed)))
  const key = createPrivateKey({ key: pkcs8, format: "der", type: "pkcs8" })

  const name = sequence(der(0x31, sequence(COMMON_NAME, der(0x0c, Buffer.from(SERVER_NAME)))))
  const version3 = der(0xa0, der(0x02, hex("02")))
  const serial = der(0x02, hex("01"))
  const forEver = sequence(der(0x17, Buffer.from("700101000000Z")), der(0x18, Buffer.from("99991231235959Z")))
  const publicKey = createPublicKey(key).export({ format: "der", type: "spki" })
  const dnsName = sequence(ALTERNATIVE_NAMES, der(0x04, sequence(der(0x82, Buffer.from(SERVER_NAME)))))
  const claims = sequence(version3, serial, ED25519, name, forEver, name, publicKey, der(0xa3, sequence(dnsName)))
  const certificate = sequence(claims, ED25519, der(0x03, hex("00"), sign(null, claims, key)))

  const lines = certificate.toString("base64").replace(/.{1,64}/g, "$&\n")
  return {
    key: key.export({ format: "pem", type: "pkcs8" }).toString(),
    cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`,
  }
}

const ALPHABETS = [
  [/\d/, 10],
  [/[a-z]/, 26],
  [/[A-Z]/, 26],
  [/[^\da-zA-Z]/, 32],
] as const

/** An upper bound on a secret's entropy, from its length and its characters. No check can tell that it is random. */
export const secretBits = (secret: string): number => {
  const alphabet = /^[\da-f]*[a-f][\da-f]*$/i.test(secret)
    ? 16
    : ALPHABETS.reduce((sum, [pattern, size]) => sum + (pattern.test(secret) ? size : 0), 0)
  // A random secret repeats characters too, but uses far more than the square root of its alphabet.
  return Math.floor(secret.length * Math.log2(Math.max(1, Math.min(alphabet, new Set(secret).size ** 2))))
}
