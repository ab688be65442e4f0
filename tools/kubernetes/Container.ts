/** The life of one container of a pod: its starts and restarts, its probes, and its graceful end. */
import { once } from "node:events"
import { get } from "node:http"
import type { Socket } from "node:net"
import { join } from "node:path"
import { setTimeout } from "node:timers/promises"
import { ContainerProcess, type Image, type Surroundings } from "./ContainerProcess.ts"
import { configure, type PodContext } from "./configure.ts"
import type { Action, ContainerSpec, Probe } from "./objects.ts"

export interface ContainerContext extends PodContext, Omit<Surroundings, "root"> {
  readonly images: Readonly<Record<string, Image>>
  /** Dials a port of the pod. */
  connect(port: number): Promise<Socket>
  changed(): void
}

interface State {
  readonly waiting?: { readonly reason: string; readonly message?: string }
  readonly running?: { readonly startedAt: string }
  readonly terminated?: { readonly exitCode: number; readonly reason: string; readonly message?: string }
}

/** The kubelet begins at ten seconds, and doubles that. */
const BACK_OFF_SECONDS = 0.5

/** What the kubelet leaves between SIGTERM and SIGKILL, though a hook has used up the grace. */
const MIN_GRACE_SECONDS = 2

/** The kubelet's limit for a termination message that is taken from the log. */
const MESSAGE_CHARACTERS = 2048

/** False if it was cut short. */
const sleep = (seconds: number, signal: AbortSignal): Promise<boolean> =>
  setTimeout(1000 * seconds, true, { signal }).catch(() => false)

interface Run {
  readonly process: ContainerProcess
  readonly ended: AbortSignal
}

export class Container {
  readonly #spec: ContainerSpec
  readonly #context: ContainerContext
  readonly #stopped = new AbortController()
  #state: State = { waiting: { reason: "ContainerCreating" } }
  #ready = false
  #runs = 0
  #run: Run | undefined

  constructor(spec: ContainerSpec, context: ContainerContext) {
    this.#spec = spec
    this.#context = context
  }

  get status() {
    const { name, image } = this.#spec
    const restartCount = Math.max(0, this.#runs - 1)
    return { name, image, imageID: "", restartCount, ready: this.#ready, state: this.#state }
  }

  /** Completes when the container will not run again. */
  async live(): Promise<void> {
    const { signal } = this.#stopped
    const { restartPolicy } = this.#context.pod.spec
    while (!signal.aborted) {
      const terminated = await this.#runOnce()
      if (terminated) {
        const restarts = restartPolicy === "Always" || (restartPolicy === "OnFailure" && terminated.exitCode !== 0)
        if (!restarts || signal.aborted) return this.#set({ terminated })
        this.#set({ waiting: { reason: "CrashLoopBackOff", message: `exit code ${terminated.exitCode}` } })
      }
      await sleep(BACK_OFF_SECONDS, signal)
    }
  }

  stop(graceSeconds: number): void {
    if (graceSeconds === 0) this.#run?.process.kill()
    else if (this.#run && !this.#stopped.signal.aborted) void this.#end(this.#run, graceSeconds)
    this.#stopped.abort()
  }

  /** Gives nothing if it could not start. */
  async #runOnce(): Promise<State["terminated"]> {
    const [spec, context] = [this.#spec, this.#context]
    const wait = (reason: string, message: string) => void this.#set({ waiting: { reason, message } })
    const image = context.images[spec.image]
    if (image === undefined) {
      const why = `failed to pull and unpack image "${spec.image}": not found`
      return this.#state.waiting?.reason.includes("ImagePull")
        ? wait("ImagePullBackOff", `Back-off pulling image "${spec.image}": ErrImagePull: ${why}`)
        : wait("ErrImagePull", why)
    }
    const config = await configure(context, spec, image).catch(({ message }) =>
      wait("CreateContainerConfigError", message),
    )
    if (!config || this.#stopped.signal.aborted) return undefined

    let tail = ""
    const log = (text: string) => {
      tail = (tail + text).slice(-MESSAGE_CHARACTERS)
      context.log(text)
    }
    const root = join(context.home, `root-${spec.name}-${this.#runs++}`)
    const ended = new AbortController()
    const run = { process: new ContainerProcess(config, { ...context, root, log }), ended: ended.signal }
    this.#run = run
    this.#set({ running: { startedAt: new Date().toISOString() } })
    void this.#probeAll(run)
    const exit = await run.process.ended
    ended.abort()
    this.#run = undefined
    const tellsLog = exit.exitCode !== 0 && spec.terminationMessagePolicy === "FallbackToLogsOnError"
    return { ...exit, ...(tellsLog && { message: tail }) }
  }

  #set(state: State, ready = false): void {
    this.#state = state
    this.#ready = ready
    this.#context.changed()
  }

  /** The hook's time is part of the grace. */
  async #end(run: Run, graceSeconds: number): Promise<void> {
    const [began, hook] = [performance.now(), this.#spec.lifecycle?.preStop]
    if (hook) await this.#act(run, hook, graceSeconds)
    run.process.terminate()
    const left = graceSeconds - (performance.now() - began) / 1000
    if (await sleep(Math.max(MIN_GRACE_SECONDS, left), run.ended)) run.process.kill()
  }

  async #probeAll(run: Run): Promise<void> {
    const { startupProbe, readinessProbe, livenessProbe } = this.#spec
    const restart = async () => {
      if (!this.#stopped.signal.aborted) await this.#end(run, this.#context.pod.spec.terminationGracePeriodSeconds)
    }
    const checkLiveness = async (probe: Probe) => {
      for await (const isLive of this.#verdicts(run, probe)) if (!isLive) return restart()
    }
    if (startupProbe && !(await this.#verdicts(run, startupProbe).next()).value)
      return run.ended.aborted ? undefined : restart()
    if (livenessProbe) void checkLiveness(livenessProbe)
    for await (const ready of readinessProbe ? this.#verdicts(run, readinessProbe) : [true])
      if (ready !== this.#ready && !run.ended.aborted) this.#set(this.#state, ready)
  }

  /** Each result that has come often enough in a row to count. */
  async *#verdicts(run: Run, probe: Probe): AsyncGenerator<boolean, undefined> {
    let [last, streak] = [false, 0]
    for (let pause = probe.initialDelaySeconds ?? 0; await sleep(pause, run.ended); pause = probe.periodSeconds) {
      const passed = await this.#act(run, probe, probe.timeoutSeconds)
      streak = passed === last ? streak + 1 : 1
      last = passed
      if (streak >= (passed ? probe.successThreshold : probe.failureThreshold) && !run.ended.aborted) yield passed
    }
  }

  /** Whether the action succeeded in that time. */
  async #act(run: Run, { exec, httpGet, tcpSocket, sleep: pause }: Action, seconds: number): Promise<boolean> {
    if (pause) return sleep(Math.min(pause.seconds, seconds), run.ended)
    const signal = AbortSignal.timeout(1000 * seconds)
    try {
      if (exec) return await run.process.exec(exec.command, signal).then(() => true)
      const { port } = (httpGet ?? tcpSocket)!
      const named = this.#spec.ports?.find(({ name }) => name === port)?.containerPort
      const socket = (await this.#context.connect(named ?? Number(port))).on("error", () => {})
      try {
        if (!httpGet) return true
        const request = get({ path: httpGet.path, createConnection: () => socket, signal }).on("error", () => {})
        const [response] = await once(request, "response")
        return response.resume().statusCode < 400
      } finally {
        socket.destroy()
      }
    } catch {
      return false
    }
  }
}
