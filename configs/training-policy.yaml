# Makes the policy that ships as jaxsched/control/weights/policy.npz:
#   python -m training configs/training-policy.yaml --out out/policy-training
model: policy
seed: 0
depots: 24
held_out: 4
vehicles: 16
width: 16
steps: 700
depots_per_step: 4
runs_per_depot: 4
learning_rate: 0.01
report_every: 100
