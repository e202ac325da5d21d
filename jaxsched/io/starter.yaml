# A jaxsched scenario. Change what differs at your depot, then plan it:
#
#     jaxsched solve scenario.yaml --out plan
#
# Units are kWh, kW, km and minutes, with money in any one currency.
# Any table or series may be the path of a CSV or Excel file, relative to this one.
format: 1
name: My depot

horizon:
  start: 2026-03-10 05:00      # local time; 25:10 or 01:10 then means the next morning
  timezone: Europe/London
  hours: 24
  step_min: 15

vehicle_types:
  - name: bus
    battery_kwh: 350
    soc_min: 15%               # never below this
    soc_max: 95%               # never charged above this
    kwh_per_km: 1.2
    curve: cc-cv               # or points: [[0%, 150], [80%, 150], [100%, 30]]

# Or a spreadsheet with these columns: `vehicles: buses.xlsx`
vehicles:
  - name: bus                  # with a count: bus-1, bus-2, ...
    count: 4
    soc_start: 90%
    soc_end: 90%               # at least this at the end of the horizon

chargers:
  - name: plug
    max_kw: 120
    count: 2                   # plugs; leave it out for no limit
    efficiency: 94%
    # open: 20:00-06:00

meters:
  - name: grid
    # Per kWh. Or a price export: `energy_price: prices.csv`
    energy_price:
      default: 0.18
      16:00-19:00: 0.34
      00:00-05:00: 0.09
    base_load_kw: 20           # the building; or `base_load_kw: load.csv`
    limit_kw: 250              # the grid connection
    demand_charges:
      - price_per_kw: 9        # for the month's highest 15-minute average
        billing_days: 30
    # tariff: rate.json        # an OpenEI URDB rate, for prices and demand charges

# Or `trips: trips.csv`. Trips start and end at the depot unless they have `from` and `to`.
# Leave `vehicle` blank for the solver to choose one.
trips: |
  vehicle, depart, arrive, km
  bus-1,   05:40,  10:10,  98
  bus-1,   14:20,  19:30,  112
  bus-2,   06:05,  11:45,  121
  bus-2,   15:10,  22:40,  149
  bus-3,   06:30,  09:50,  72
  bus-3,   13:30,  18:15,  104
  bus-4,   07:15,  17:40,  205
