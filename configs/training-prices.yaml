# Makes the price model that ships as jaxsched/control/weights/prices.npz:
#   python -m training configs/training-prices.yaml --out out/price-training
model: prices
seed: 0
depots: 24
held_out: 6
vehicles: 16
width: 24
steps: 600
depots_per_step: 8
learning_rate: 0.01
report_every: 100
