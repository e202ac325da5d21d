# python -m baselines bench configs/bench-quick.yaml
# One instance of each paper's largest size: auto against that paper's strongest method.
# The time limits add up to 260 s.
format: 1
name: Quick benchmark
cores: 2
gap: 0.001
time_limit: 30
methods: [auto]
instances:
  - name: schaden-100-cars
    family: carpark
    parameters: {vehicles: 100, step_min: 1, kw_per_car: 25}
    methods: [schaden-glin-cuts]
  - name: loebel-100-buses      # the paper has no instances
    family: terminus
    parameters: {vehicles: 100}
    methods: [loebel]
    time_limit: 15
  - name: whitaker-32-buses
    family: depot
    parameters: {vehicles: 32}
    methods: [whitaker-flow]
    time_limit: 25
  - name: klein-68-vans
    family: vans
    parameters: {vehicles: 68}
    methods: [klein-bp]
  - name: olsen-10710-trips     # the paper has no exact method
    family: city
    parameters: {trips: 10710, stops: 140}
    methods: [olsen-partial]
