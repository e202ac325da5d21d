# yaml-language-server: $schema=../../docs/scenario.schema.json
# The solver assigns the trips, decides how many buses run, and charges at the depot or a terminal.
name: Two routes
horizon: {start: 2026-03-10 05:00, timezone: Europe/Amsterdam, hours: 24, step_min: 10}
vehicle_types:
  - name: bus
    battery_kwh: 220
    soc_min: 15%
    kwh_per_km: 1.3
    kwh_per_km_empty: 1.0
    fixed_cost: 180
    cost_per_km: 0.4
    curve: [[0%, 300], [70%, 300], [100%, 40]]
vehicles:
  - {name: bus, count: 6, location: depot, soc_start: 95%, soc_end: 95%}
chargers:
  - {name: overnight, location: depot, meter: depot, max_kw: 60, count: 4, efficiency: 95%}
  - name: pantograph
    location: station
    meter: street
    max_kw: 300
    count: 1
    efficiency: 93%
    open: 06:00-22:00
meters:
  - name: depot
    energy_price: {file: prices.csv, add: 0.06}   # day-ahead prices plus a network fee
    limit_kw: 200
  - name: street
    energy_price: {file: prices.csv, add: 0.09}
    demand_charges: [{price_per_kw: 3, billing_days: 30, during: Mon-Fri 07:00-20:00}]
trips: trips.csv
deadheads:
  - {from: depot, to: station, minutes: 10, km: 4, both_ways: true}
  - {from: depot, to: harbour, minutes: 25, km: 13, both_ways: true}
  - {from: depot, to: campus, minutes: 20, km: 10, both_ways: true}
  - {from: station, to: harbour, minutes: 20, km: 11, both_ways: true}
  - {from: station, to: campus, minutes: 15, km: 8, both_ways: true}
  - {from: harbour, to: campus, minutes: 30, km: 16, both_ways: true}
