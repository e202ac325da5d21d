# How many fast plugs does the depot need, and how small may its grid connection be in winter?
name: Plugs and grid connection
scenario: depot.yaml
time_limit: 10
grid:
  chargers.fast.count: [1, 2]
  limit_kw: [200, 300, 450]
  season:
    mild: {}
    winter: {consumption: x1.15}
