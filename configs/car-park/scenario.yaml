# yaml-language-server: $schema=../../docs/scenario.schema.json
# A workplace with a solar roof: each car arrives, needs some energy, and leaves.
name: Office car park
horizon: {start: 2026-06-16 06:00, timezone: Europe/Berlin, end: 20:00, step_min: 15}
rules: {power: average}
vehicle_types:
  - {name: car, battery_kwh: 62, curve: {shape: cc-cv, kw: 11, switch_soc: 85%}}
sessions: sessions.csv
chargers:
  - {name: wallbox, max_kw: 11, count: 12, efficiency: 92%}
meters:
  - energy_price: {default: 0.24, 07:00-09:00: 0.33, 17:00-20:00: 0.36}
    export_price: 0.07
    # The building's load less the solar roof's output, from each time until the next.
    base_load_kw: {06:00: 18, 08:00: 25, 10:00: -10, 12:00: -35, 14:00: -15, 16:00: 20}
    limit_kw: 70
