# It needs your image in place of `advm:0.1.0`, a PostgreSQL, and a secret:
#   kubectl create secret generic advm \
#     --from-literal=ADVM_STORE='postgres://advm:PASSWORD@HOST/advm?sslmode=require' \
#     --from-literal=ADVM_ADMIN_TOKEN="$(openssl rand -hex 32)"
apiVersion: apps/v1
kind: Deployment
metadata:
  name: advm
spec:
  replicas: 3
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: advm }
  template:
    metadata:
      labels: { app.kubernetes.io/name: advm }
    spec:
      # The drain's delay, its 20 s for requests, and the last spans.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      # They would set ADVM_SERVICE_HOST and the like.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: advm }
      containers:
        - name: advm
          image: advm:0.1.0
          ports:
            - { name: http, containerPort: 7420 }
          envFrom:
            - secretRef: { name: advm }
          env:
            - { name: ADVM_LOG_FORMAT, value: json }
            # Requests keep coming until every proxy has heard that the pod is going.
            - { name: ADVM_DRAIN_DELAY, value: 5s }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 1
            failureThreshold: 30
          # A node outlasts its database's absence, so liveness doesn't look at that.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            failureThreshold: 2
          # No CPU limit: a node that is throttled for 3 s loses its lease.
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: advm
spec:
  selector: { app.kubernetes.io/name: advm }
  ports:
    - { name: http, port: 7420, targetPort: http, appProtocol: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: advm
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: advm }
