# A cluster for the Dask Kubernetes operator. Push the image of deploy/Dockerfile where your nodes
# can pull it, name it in both `image` lines, and apply this file. Then:
#
#   kubectl exec deploy/mcfish-scheduler -- mcfish run quickstart --scheduler 127.0.0.1:8786 --detach
#   kubectl port-forward service/mcfish-scheduler 8787    # the dashboard, on your own loopback
#
# The operator speaks to the scheduler without TLS, so the network policy is what keeps other pods
# out. It needs a network plugin that enforces policies, and the operator in `dask-operator`.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mcfish-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcfish
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: mcfish
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: mcfish
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: mcfish
spec:
  scheduler:
    spec:
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      volumes:
        - { name: data, persistentVolumeClaim: { claimName: mcfish-data } }
      containers:
        - name: scheduler
          image: mcfish
          args: [dask, scheduler]
          volumeMounts:
            - { name: data, mountPath: /data }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
          resources:
            requests: { cpu: "1", memory: 2Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: mcfish
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 8
    spec:
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      volumes:
        - { name: data, persistentVolumeClaim: { claimName: mcfish-data } }
      containers:
        - name: worker
          image: mcfish
          # Left to itself, Dask divides the pod's memory by the cores of the whole node.
          # Keep --memory-limit equal to the limit below.
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
          volumeMounts:
            - { name: data, mountPath: /data }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
