# A study on eight GPUs under KubeRay:  kubectl apply -f configs/rayjob-gpu.yaml
#
# It needs an image with `pip install '.[cuda]'` of this project, and a volume claim named
# `jaxsched` that holds study.yaml and its scenario. Only the head mounts the volume: workers get
# their cells, and return their plans, through Ray. A second try does only the missing cells.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: jaxsched-study
spec:
  entrypoint: jaxsched study /data/study.yaml --out /data/results --device gpu --workers 8
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the driver runs here, and no worker does
      template:
        spec:
          containers:
            - name: head
              image: registry.example.com/jaxsched:0.1.0
              env:
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
              resources:
                requests: {cpu: "4", memory: 16Gi}
                limits: {cpu: "4", memory: 16Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: jaxsched}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 8
        minReplicas: 8
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example.com/jaxsched:0.1.0
                resources:
                  requests: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
