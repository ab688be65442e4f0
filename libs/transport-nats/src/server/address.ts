/** Which address a private server listens on. Nothing here sends a packet to find out. */
import { lookup } from "node:dns/promises"
import { isIPv6 } from "node:net"
import { hostname, type NetworkInterfaceInfo, networkInterfaces } from "node:os"

export const LOOPBACK = "127.0.0.1"

/** Bridges for containers and virtual machines, which other machines cannot reach. */
const BRIDGE = /^(docker|br-|virbr|veth|cni|flannel|podman|lxc|lxd|vboxnet|vmnet)/

export const isLoopback = (host: string): boolean => /^(localhost|127(\.\d+){3}|::1)$/.test(host)

export const isWildcard = (host: string): boolean => host === "0.0.0.0" || host === "::"

export const hostAndPort = (host: string, port: number): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`

/** The interface that this machine's name stands for, or else the first that is no bridge. */
export const chooseAddress = (
  named: ReadonlyArray<string>,
  interfaces: NodeJS.Dict<ReadonlyArray<Pick<NetworkInterfaceInfo, "address" | "family" | "internal">>>,
): string => {
  const outward = Object.entries(interfaces).flatMap(([name, addresses = []]) =>
    addresses
      .filter(({ internal, family, address }) => !internal && family === "IPv4" && !address.startsWith("169.254."))
      .map(({ address }) => ({ name, address })),
  )
  const best = outward.find(({ address }) => named.includes(address)) ?? outward.find(({ name }) => !BRIDGE.test(name))
  return best?.address ?? LOOPBACK
}

/** Where other machines most likely reach this one. */
export const outwardAddress = async (): Promise<string> => {
  const named = await lookup(hostname(), { all: true }).catch(() => [])
  return chooseAddress(
    named.map(({ address }) => address),
    networkInterfaces(),
  )
}
