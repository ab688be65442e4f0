import { execFileSync } from "node:child_process"
import type { Rig } from "./rig.ts"

/** A certificate that is its own authority, for names such as "DNS:localhost,IP:127.0.0.1". Both fields are paths. */
export const certify = (rig: Rig, names: string) => {
  const [key, cert] = [rig.file(""), rig.file("")]
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /O=test"
  const files = ["-keyout", key, "-out", cert]
  execFileSync("openssl", [...request.split(" "), "-addext", `subjectAltName=${names}`, ...files], { stdio: "ignore" })
  return { key, cert }
}

/** The `tls` block of a server's configuration. It trusts clients that show its own certificate. */
export const tlsBlock = ({ key, cert }: ReturnType<typeof certify>, more = "timeout: 20"): string =>
  `tls { key_file: "${key}", cert_file: "${cert}", ca_file: "${cert}", ${more} }\n`
