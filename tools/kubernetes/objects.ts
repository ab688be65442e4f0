/** The fields of Kubernetes's objects that the stand-in reads. */

export interface KubeObject {
  readonly metadata: {
    readonly name: string
    readonly namespace: string
    readonly uid: string
    readonly labels?: Readonly<Record<string, string>>
    readonly annotations?: Readonly<Record<string, string>>
    readonly deletionGracePeriodSeconds?: number
  }
}

/** What a probe or a hook does. */
export interface Action {
  readonly exec?: { readonly command: ReadonlyArray<string> }
  readonly httpGet?: { readonly path: string; readonly port: number | string }
  readonly tcpSocket?: { readonly port: number | string }
  readonly sleep?: { readonly seconds: number }
}

export interface Probe extends Action {
  readonly initialDelaySeconds?: number
  readonly periodSeconds: number
  readonly timeoutSeconds: number
  readonly successThreshold: number
  readonly failureThreshold: number
}

export interface Reference {
  readonly name: string
  readonly key?: string
  readonly optional?: boolean
}

interface SecurityContext {
  readonly runAsUser?: number
  readonly runAsNonRoot?: boolean
}

export interface ContainerSpec {
  readonly name: string
  readonly image: string
  readonly command?: ReadonlyArray<string>
  readonly args?: ReadonlyArray<string>
  readonly workingDir?: string
  readonly envFrom?: ReadonlyArray<{ readonly secretRef?: Reference; readonly configMapRef?: Reference }>
  readonly env?: ReadonlyArray<{
    readonly name: string
    readonly value?: string
    readonly valueFrom?: {
      readonly secretKeyRef?: Reference
      readonly configMapKeyRef?: Reference
      readonly fieldRef?: { readonly fieldPath: string }
    }
  }>
  readonly ports?: ReadonlyArray<{ readonly name?: string; readonly containerPort: number }>
  readonly resources?: { readonly limits?: { readonly memory?: string } }
  readonly volumeMounts?: ReadonlyArray<{
    readonly name: string
    readonly mountPath: string
    readonly subPath?: string
  }>
  readonly securityContext?: SecurityContext
  readonly startupProbe?: Probe
  readonly readinessProbe?: Probe
  readonly livenessProbe?: Probe
  readonly lifecycle?: { readonly preStop?: Action }
  readonly terminationMessagePolicy: string
}

export interface Volume {
  readonly name: string
  readonly emptyDir?: object
  readonly configMap?: Reference
  readonly secret?: { readonly secretName: string }
  readonly persistentVolumeClaim?: { readonly claimName: string }
  readonly projected?: object
}

export interface Pod extends KubeObject {
  readonly spec: {
    readonly containers: ReadonlyArray<ContainerSpec>
    readonly initContainers?: ReadonlyArray<ContainerSpec>
    readonly volumes?: ReadonlyArray<Volume>
    readonly hostNetwork?: boolean
    readonly restartPolicy: "Always" | "OnFailure" | "Never"
    readonly terminationGracePeriodSeconds: number
    readonly securityContext?: SecurityContext
  }
}

export interface Claim extends KubeObject {
  readonly spec: { readonly accessModes: ReadonlyArray<string>; readonly resources: { readonly requests: object } }
}

export interface Service extends KubeObject {
  readonly spec: {
    readonly clusterIP: string
    readonly ports?: ReadonlyArray<{ readonly name?: string; readonly port: number }>
  }
}

export interface EndpointSlice extends KubeObject {
  readonly ports: ReadonlyArray<{ readonly name?: string; readonly port: number }> | null
  readonly endpoints: ReadonlyArray<{
    readonly addresses: readonly [string]
    readonly hostname?: string
    readonly conditions: { readonly ready?: boolean; readonly serving?: boolean }
  }> | null
}
