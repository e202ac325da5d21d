# python -m baselines bench configs/bench-papers.yaml
# Each paper's family at a small and at its largest size, with every method that models it.
# A run may take ten minutes, so allow a day, or use --workers or --address. It resumes.
format: 1
name: The five papers
cores: 2
gap: 0.001
time_limit: 600
seeds: [0, 1, 2]
methods: [auto]
instances:
  - name: schaden-20-cars
    family: carpark
    parameters: {vehicles: 20, step_min: 10, kw_per_car: 40}
    methods: &schaden [schaden-lin, schaden-lin-cuts, schaden-glin, schaden-glin-cuts]
  - name: schaden-100-cars
    family: carpark
    parameters: {vehicles: 100, step_min: 1, kw_per_car: 25}
    methods: *schaden
  - name: loebel-10-buses       # the paper has no instances
    family: terminus
    parameters: {vehicles: 10}
    methods: [loebel]
  - name: loebel-100-buses
    family: terminus
    parameters: {vehicles: 100}
    methods: [loebel]
  - name: whitaker-10-buses
    family: depot
    parameters: {vehicles: 10}
    methods: &whitaker [whitaker-flow, whitaker-packing, qin]
  - name: whitaker-32-buses
    family: depot
    parameters: {vehicles: 32}
    methods: *whitaker
  - name: whitaker-32-flexible
    family: depot
    parameters: {vehicles: 32, flexible_share: 0.5}
    methods: [whitaker-packing]
  - name: klein-3-vans
    family: vans
    parameters: {vehicles: 3, days: 1, window: 6, charger_types: 1}
    methods: &klein [klein-bp, klein-mip]
  - name: klein-68-vans
    family: vans
    parameters: {vehicles: 68}
    methods: *klein
  - name: klein-5-days
    family: vans
    parameters: {vehicles: 12, days: 5}
    methods: *klein
  - name: olsen-867-trips
    family: city
    parameters: {trips: 867, stops: 207}
    methods: &olsen [olsen, olsen-partial]
  - name: olsen-10710-trips
    family: city
    parameters: {trips: 10710, stops: 140}
    methods: *olsen
