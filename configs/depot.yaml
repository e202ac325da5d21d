# yaml-language-server: $schema=../docs/scenario.schema.json
# Ten buses share four plugs. Eight come back at midday, and two stay out all day.
name: Ten-bus depot
horizon: {start: 2026-03-10 05:00, timezone: America/Denver, hours: 24, step_min: 15}
vehicle_types:
  - {name: bus, battery_kwh: 400, soc_min: 15%, soc_max: 95%, kwh_per_km: 1.3, curve: cc-cv}
vehicles:
  - {name: bus, count: 10, soc_start: 90%, soc_end: 90%}
chargers:
  - {name: fast, max_kw: 150, count: 2, efficiency: 94%}
  - {name: slow, max_kw: 80, count: 2, efficiency: 95%}
meters:
  - energy_price: {default: 0.12, 16:00-21:00: 0.31, 23:00-06:00: 0.07}
    base_load_kw: {default: 25, 07:00-18:00: 70}
    limit_kw: 450
    demand_charges: [{price_per_kw: 14, billing_days: 30}]
trips: |
  vehicle, depart, arrive, km
  bus-01,  05:30,  09:40,  92
  bus-01,  14:10,  19:05,  108
  bus-02,  05:45,  10:05,  96
  bus-02,  14:30,  19:40,  114
  bus-03,  06:00,  09:20,  74
  bus-03,  13:00,  20:10,  158
  bus-04,  06:10,  11:30,  118
  bus-04,  15:00,  18:45,  83
  bus-05,  06:20,  09:50,  78
  bus-05,  15:20,  22:30,  156
  bus-06,  06:35,  12:15,  125
  bus-06,  15:45,  21:20,  122
  bus-07,  06:50,  10:30,  81
  bus-07,  14:50,  18:20,  77
  bus-08,  07:05,  12:40,  123
  bus-08,  16:10,  23:15,  152
  bus-09,  06:15,  16:30,  214
  bus-10,  08:00,  18:10,  206
