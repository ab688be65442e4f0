import * as Duration from "effect/Duration"
import * as Layer from "effect/Layer"
import type { Options as ClusterOptions } from "tutti"
import { InvalidConfig, resourcesSetting, Setting } from "tutti/plugin"
import { type AnyLayer, type Cluster, controllerDefaults, limitsSetting, memoryLimitSetting } from "#core"
import { defaultLiveness } from "#host"
import { DEFAULT_PROFILE, type NetworkProfile } from "./Wire.ts"

/** What the network does to each packet. */
export interface Conditions {
  /** A range reorders packets too. Default: from 0.1 to 0.2 ms. */
  readonly delay?: Duration.Input | { readonly min: Duration.Input; readonly max: Duration.Input } | undefined
  /** The share of packets that are lost, from 0 (default) to 1. */
  readonly loss?: number | undefined
  /** The share of packets that arrive twice, from 0 (default) to 1. */
  readonly duplication?: number | undefined
  /** With `direct`: the share of links that are refused, and of writes that cut their link. From 0 (default) to 1. */
  readonly linkFailure?: number | undefined
}

/** How a test cluster is set up. It reads neither the environment nor tutti.config.json. */
export interface Options
  extends Pick<
    ClusterOptions,
    "threads" | "resources" | "load" | "limits" | "memoryLimit" | "replace" | "startTimeout" | "closeTimeout"
  > {
  /** With `replicas`, each copy has this many. */
  readonly workers: number
  /** Starts that many copies of a replicated program. The test's own program is then their client. */
  readonly replicas?: number | undefined
  /** Decides all that is left to chance. Default: 0. */
  readonly seed?: number | undefined
  readonly network?: Conditions | undefined
  /** Whether nodes open direct links, which they then do after a few messages. Default: false. */
  readonly direct?: boolean | undefined
  /** A host that is silent for this long is lost. Default: 10 seconds. */
  readonly silence?: Duration.Input | undefined
  /** The longest that a host's job waits in the queue. With any, the program begins before its workers have come. */
  readonly queueTime?: Duration.Input | undefined
  /** How long a host's job may run. Default: for ever. */
  readonly wallTime?: Duration.Input | undefined
  /** Pairs of a task or an actor, and the layer that it gets in place of its own. */
  readonly layers?:
    | ReadonlyArray<
        readonly [definition: { readonly name: string }, layer: Layer.Layer<never, unknown, Cluster.Cluster>]
      >
    | undefined
}

const { array, boolean, duration, integer, object, union } = Setting

export const share: Setting.Setting<number> = {
  ...Setting.number,
  problem: (value, path) =>
    typeof value === "number" && value >= 0 && value <= 1
      ? undefined
      : `${path} must be a number from 0 to 1, not ${String(value)}.`,
}

const span = object({ min: duration, max: duration }, ["min", "max"])

const isSpan = (delay: unknown): delay is Setting.Type<typeof span> => "min" in Object(delay) || "max" in Object(delay)

const delay = {
  ...union(duration, span),
  problem: (it: unknown, at: string) => (isSpan(it) ? span : duration).problem(it, at),
}

const conditions = object({ delay, loss: share, duplication: share, linkFailure: share })

const replacement: Setting.Setting<unknown> = {
  ...Setting.unknown,
  problem: (pair, path) => {
    const [definition, layer] = Array.isArray(pair) ? pair : []
    if (typeof definition?.name !== "string" || !Layer.isLayer(layer))
      return `${path} must be a pair of a task or an actor, and a layer.`
    return definition.layer
      ? undefined
      : `${path} names "${definition.name}", whose definition has no \`layer\` to replace.`
  },
}

const options = object(
  {
    workers: integer(0),
    replicas: integer(1),
    seed: integer(Number.MIN_SAFE_INTEGER),
    threads: integer(1),
    resources: resourcesSetting,
    load: array(Setting.unknown),
    limits: limitsSetting,
    memoryLimit: memoryLimitSetting,
    replace: object({ max: integer(0), within: duration }),
    startTimeout: duration,
    closeTimeout: duration,
    network: conditions,
    direct: boolean,
    silence: duration,
    queueTime: duration,
    wallTime: duration,
    layers: array(replacement),
  },
  ["workers"],
)

/** Endpoints tick ten times in a silence, and a simulation that ticks more often than this hardly moves. */
const MIN_SILENCE_MILLIS = 100

const refuse = (problem: string | undefined): void => {
  if (problem !== undefined) throw new InvalidConfig({ message: `In the options of TestCluster: ${problem}` })
}

const millis = (input: Duration.Input | undefined, fallback: number): number =>
  input === undefined ? fallback : Duration.toMillis(input)

/** Throws `InvalidConfig`. */
export const readProfile = (given: Conditions): NetworkProfile => {
  refuse(conditions.problem(given, "network"))
  const { delay, loss = 0, duplication = 0, linkFailure = 0 } = given
  const { min, max } = isSpan(delay) ? delay : { min: delay, max: delay }
  const [minDelayMillis, maxDelayMillis] = [
    millis(min, DEFAULT_PROFILE.minDelayMillis),
    millis(max, DEFAULT_PROFILE.maxDelayMillis),
  ]
  if (minDelayMillis > maxDelayMillis) refuse("network.delay.min must not be more than network.delay.max.")
  return { minDelayMillis, maxDelayMillis, loss, duplication, linkFailure }
}

/** Throws `InvalidConfig`. */
export const readSeed = (given: Options): number => {
  refuse(options.problem(given, ""))
  return given.seed ?? 0
}

/** Throws `InvalidConfig`. */
export const readOptions = (given: Options) => {
  refuse(options.problem(given, ""))
  const silenceMillis = Math.round(millis(given.silence, defaultLiveness.silenceMillis))
  if (silenceMillis < MIN_SILENCE_MILLIS) refuse(`silence must be at least ${MIN_SILENCE_MILLIS} ms.`)
  const { replace, startTimeoutMillis, closeTimeoutMillis } = controllerDefaults
  return {
    layers: new Map<object, AnyLayer>(given.layers as Iterable<[object, AnyLayer]> | undefined),
    direct: given.direct ?? false,
    silenceMillis,
    profile: readProfile(given.network ?? {}),
    queueMillis: millis(given.queueTime, 0),
    wallMillis: millis(given.wallTime, Infinity),
    replace: {
      max: given.replace?.max ?? replace.max,
      withinMillis: millis(given.replace?.within, replace.withinMillis),
    },
    startTimeoutMillis: millis(given.startTimeout, startTimeoutMillis),
    closeTimeoutMillis: millis(given.closeTimeout, closeTimeoutMillis),
  }
}
