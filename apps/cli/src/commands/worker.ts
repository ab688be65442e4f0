import { readFileSync, statSync } from "node:fs"
import { resolve } from "node:path"
import { Command, InvalidArgumentError } from "commander"
import { wholeNumber } from "../arguments.ts"

interface Flags {
  readonly url?: string
  readonly cluster?: string
  readonly threads?: number
  readonly label?: ReadonlyArray<string>
  readonly reserved?: boolean
  readonly resource?: Readonly<Record<string, number | string>>
  readonly stay?: boolean
  readonly root?: string
  readonly forwardOutput: boolean
  readonly wallTime?: number
  readonly nodeFlag?: ReadonlyArray<string>
  readonly tokenFile?: string
  readonly user?: string
  readonly nkeyFile?: string
  readonly credentials?: string
  readonly tlsCa?: string
  readonly tlsCert?: string
  readonly tlsKey?: string
  readonly tlsFirst?: boolean
}

const directory = (path: string): string => {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return resolve(path)
  throw new InvalidArgumentError("There is no such directory.")
}

const gather = (value: string, earlier: ReadonlyArray<string> = []) => [...earlier, value]

/** The amount is checked with the other options. */
const resource = (text: string, earlier: Flags["resource"]): Flags["resource"] => {
  const [, name, amount] = /^([^=]+)=(.*\S.*)$/.exec(text) ?? []
  if (name === undefined || amount === undefined)
    throw new InvalidArgumentError("It must be a name and an amount, as in gpus=2 or memory=8GB.")
  return { ...earlier, [name]: Number.isNaN(Number(amount)) ? amount : Number(amount) }
}

const readSecret = (flag: string, path: string | undefined): string | undefined => {
  try {
    return path === undefined ? undefined : readFileSync(path, "utf8").trim()
  } catch (error) {
    throw new Error(`The file for ${flag} cannot be read: ${(error as Error).message}.`)
  }
}

const run = async (guest: ReadonlyArray<string>, flags: Flags, command: Command): Promise<void> => {
  const [{ Tutti }, { MAX_THREADS }] = await Promise.all([import("tutti"), import("#host")])
  if ((flags.threads ?? 1) > MAX_THREADS)
    command.error(`error: --threads must be a whole number from 1 to ${MAX_THREADS}. Start more hosts instead.`)
  const { label, resource, wallTime, nodeFlag, tokenFile, nkeyFile, tlsCa, tlsCert, tlsKey, tlsFirst, ...same } = flags
  const tls = { ca: tlsCa, cert: tlsCert, key: tlsKey, handshakeFirst: tlsFirst }
  try {
    Tutti.runWorker({
      ...same,
      token: readSecret("--token-file", tokenFile),
      nkey: readSecret("--nkey-file", nkeyFile),
      tls: Object.values(tls).some((it) => it !== undefined) ? tls : undefined,
      labels: label,
      resources: resource,
      wallTimeMillis: wallTime === undefined ? undefined : 1000 * wallTime,
      nodeFlags: nodeFlag,
      command: guest,
    })
  } catch (error) {
    command.error(`error: ${(error as Error).message}`)
  }
}

export const worker = new Command("worker")
  .description("Lend this machine's CPUs to a program, which may start later. The secret is in TUTTI_TOKEN or a file.")
  .argument("[command...]", "after --, a worker in another language, as in -- python3 -m tutti tasks.py")
  .option("--url <url>", "the NATS server (default: TUTTI_NATS_URL, or an elastic cluster on this machine)")
  .option("--cluster <name>", "the cluster on that server (default: TUTTI_CLUSTER, or default)")
  .option("--threads <count>", "how many workers (default: one for each CPU that it may use)", wholeNumber)
  .option("--label <label>", "a label for the workers (repeatable)", gather)
  .option("--reserved", "take only work that names one of those labels")
  .option("--resource <name=amount>", "what this host has, as in licences=2 or memory=8GB (repeatable)", resource)
  .option("--stay", "serve one run after another")
  .option("--root <directory>", "where this machine has the program's packages, and any copy of it", directory)
  .option("--no-forward-output", "keep the workers' output here")
  .option("--wall-time <seconds>", "retire shortly before this much time has passed", wholeNumber)
  .option("--node-flag <flag>", "a flag for Node, as in --node-flag=--max-old-space-size=4096 (repeatable)", gather)
  .option("--token-file <path>", "a file that holds the secret")
  .option("--user <name>", "log in as this user, with the secret as the password")
  .option("--nkey-file <path>", "a file that holds the seed of an nkey")
  .option("--credentials <path>", "a NATS credentials file")
  .option("--tls-ca <path>", "the authority that signed the server's certificate")
  .option("--tls-cert <path>", "this machine's certificate")
  .option("--tls-key <path>", "the key of that certificate")
  .option("--tls-first", "begin with the TLS handshake, for a server with handshake_first")
  .action(run)
