# export DEMO_TOKEN=${DEMO_TOKEN:-$(openssl rand -hex 32)}
# kubectl create secret generic tutti-demo --from-literal=TUTTI_TOKEN=t$(openssl rand -hex 32) --from-literal=DEMO_TOKEN=$DEMO_TOKEN
# kubectl create configmap tutti-demo-nats --from-file=nats.conf
# kubectl apply -f kubernetes.yaml
# To deploy a new image: kubectl set image deployment/service deployment/worker '*=IMAGE'
# Name your own copy of the image. For histograms, mount the same files at /app/input in the service and the workers.
apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  selector: { app: tutti-demo, role: nats }
  ports:
    - port: 4222
---
apiVersion: v1
kind: Service
metadata:
  name: tutti-demo
spec:
  selector: { app: tutti-demo, role: service }
  ports:
    - port: 8080
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
spec:
  serviceName: nats
  selector:
    matchLabels: { app: tutti-demo, role: nats }
  template:
    metadata:
      labels: { app: tutti-demo, role: nats }
    spec:
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: nats
          image: nats:2.10-alpine
          workingDir: /nats
          command: [nats-server]
          args: [--config, nats.conf]
          env:
            - name: TUTTI_TOKEN
              valueFrom:
                secretKeyRef: { name: tutti-demo, key: TUTTI_TOKEN }
          readinessProbe:
            tcpSocket: { port: 4222 }
            periodSeconds: 2
          volumeMounts:
            - { name: config, mountPath: /nats/nats.conf, subPath: nats.conf }
            - { name: state, mountPath: /nats/data }
      volumes:
        - name: config
          configMap: { name: tutti-demo-nats }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: service
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app: tutti-demo, role: service }
  template:
    metadata:
      labels: { app: tutti-demo, role: service }
    spec:
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      terminationGracePeriodSeconds: 60
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: tutti-demo, role: service }
      containers:
        - name: service
          image: tutti-demo:0.1.0
          # A pod gets SIGTERM while the Service may still send it connections, so it lingers.
          args: [serve, --host, 0.0.0.0, --root, input, --linger, "5"]
          env:
            - { name: TUTTI_PROFILE, value: replicas }
            - { name: TUTTI_NATS_URL, value: "nats://nats:4222" }
            - name: TUTTI_TOKEN
              valueFrom:
                secretKeyRef: { name: tutti-demo, key: TUTTI_TOKEN }
            - name: DEMO_TOKEN
              valueFrom:
                secretKeyRef: { name: tutti-demo, key: DEMO_TOKEN }
          # Every copy is without a coordinator during an election, so it takes longer than one to count as unready.
          readinessProbe:
            httpGet: { path: /healthz, port: 8080 }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 10
          resources:
            requests: { cpu: "1", memory: 512Mi }
          volumeMounts:
            - { name: checkpoints, mountPath: /app/.tutti }
      volumes:
        # With a ReadWriteMany claim here, a job that moves to another copy does only what is left.
        - name: checkpoints
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: service
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: tutti-demo, role: service }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 2
  selector:
    matchLabels: { app: tutti-demo, role: worker }
  template:
    metadata:
      labels: { app: tutti-demo, role: worker }
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: worker
          image: tutti-demo:0.1.0
          args: [worker, --threads, "2"]
          env:
            - { name: TUTTI_NATS_URL, value: "nats://nats:4222" }
            - name: TUTTI_TOKEN
              valueFrom:
                secretKeyRef: { name: tutti-demo, key: TUTTI_TOKEN }
          resources:
            requests: { cpu: "2", memory: 512Mi }
