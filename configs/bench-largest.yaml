# python -m baselines bench configs/bench-largest.yaml
# One instance of each paper's largest size: auto against every method of that paper.
# The time limits add up to 25 minutes.
format: 1
name: The largest sizes
cores: 2
gap: 0.001
time_limit: 60
methods: [auto]
instances:
  - name: schaden-100-cars
    family: carpark
    parameters: {vehicles: 100, step_min: 1, kw_per_car: 25}
    methods: [schaden-lin, schaden-lin-cuts, schaden-glin, schaden-glin-cuts]
  - name: loebel-100-buses      # the paper has no instances
    family: terminus
    parameters: {vehicles: 100}
    methods: [loebel]
  - name: whitaker-32-buses
    family: depot
    parameters: {vehicles: 32}
    methods: [whitaker-flow, whitaker-packing, qin]
    time_limit: 180
  - name: klein-68-vans
    family: vans
    parameters: {vehicles: 68}
    methods: [klein-bp, klein-mip]
  - name: olsen-10710-trips     # the paper has no exact method
    family: city
    parameters: {trips: 10710, stops: 140}
    methods: [olsen, olsen-partial]
