# For the Dask operator. Build the Dockerfile, push it, and put its name in both `image` lines.
#
#   kubectl apply --filename cluster/kubernetes.yaml
#   kubectl port-forward service/montecarlo-scheduler 8786:8786 &
#   montecarlo run STUDY --scheduler tcp://127.0.0.1:8786
#   kubectl delete --filename cluster/kubernetes.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: montecarlo
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: trade-montecarlo:0.1.0
          args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787", --no-dashboard]
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            # The operator asks here which workers it may remove.
            - { name: http-dashboard, containerPort: 8787 }
          readinessProbe:
            tcpSocket: { port: tcp-comm }
          resources:
            requests: { cpu: "1", memory: 2Gi }
    service:
      type: ClusterIP # whoever reaches a scheduler can run code on it, so do not publish it
      selector:
        dask.org/cluster-name: montecarlo
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: trade-montecarlo:0.1.0
          # The operator supplies the worker's name and the scheduler's address.
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --no-dashboard]
          resources:
            requests: { cpu: "4", memory: 8Gi }
            limits: { memory: 8Gi }
          envFrom:
            # With AWS_* variables in this secret, workers write to an s3:// store themselves.
            - secretRef: { name: montecarlo-s3, optional: true }
