import pytest
from typer.testing import CliRunner

import jaxsched
from benchmarks.gtfs import FEEDS
from jaxsched import InputError
from jaxsched.cli import build_app

PUBLISHED_KM = {
    "redding-2025": 4765,
    "arlington-2016": 9436,
    "sherbrooke-2014": 17328,
    "extra-big-blue-bus-2020": 25394,
    "hart-tampa-2018": 43841,
    "mexico-city-2018": 480721,
}


def run(feed, out, *flags, day="2026-01-12"):
    words = ["import", "gtfs", feed, "--date", day, "--out", out, *flags]
    return CliRunner().invoke(build_app(), list(map(str, words)))


def test_flags_reach_the_scenario(feed, tmp_path):
    flags = (
        "--reblock --route 1,2 --battery-kwh 320 --kwh-per-km 0.9 --soc-min 0.2 --buses 3 "
        "--bus-cost 80 --km-cost 0.5 --layover-min 4 --charger-kw 60 --plugs 2 --limit-kw 90 "
        "--terminal-chargers 1 --terminal-kw 450 --energy-price 0.3 --demand-price 0 --step-min 5"
    )
    done = run(feed("a x A 08:00 B 08:30", "b x C 09:30 A 10:00"), tmp_path / "out", *flags.split())
    assert done.exit_code == 0, done.output
    assert "2 trips" in done.output
    scenario = jaxsched.load(tmp_path / "out" / "scenario.yaml")
    bus, depot = scenario.vehicle_types[0], scenario.meters[0]
    assert (bus.battery_kwh, bus.kwh_per_km, bus.soc_min) == (320, 0.9, 0.2)
    assert (bus.fixed_cost, bus.cost_per_km, len(scenario.vehicles)) == (80, 0.5, 3)
    chargers = [(c.location, c.max_kw, c.count) for c in scenario.chargers]
    assert chargers == [("depot", 60, 2), ("Alpha", 450, None)]
    assert (depot.limit_kw, depot.energy_price, depot.demand_charges) == (90, 0.3, ())
    assert (scenario.rules.min_layover_min, scenario.horizon.step_min) == (4, 5)


def test_bad_flags_are_all_named(feed, tmp_path):
    done = run(feed(), tmp_path / "out", "--soc-min", 20, "--battery-kwh", "nan", "--step-min", 7)
    assert done.exit_code == 2
    assert all(flag in done.output for flag in ("--soc-min", "--battery-kwh", "--step-min"))
    assert "not a date" in run(feed(), tmp_path / "out", day="12.1.2026").output
    assert not (tmp_path / "out").exists()


def test_a_second_import_replaces_the_first_but_not_an_edit(feed, imported):
    folder = imported(feed()).folder
    (folder / "notes.txt").write_text("mine")
    imported(feed(), reblock=True)
    assert not (folder / "vehicles.csv").exists()
    (folder / "scenario.yaml").write_text("edited")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=r"would replace scenario\.yaml, edited"):
        imported(feed())
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert len(imported(feed(), force=True).trips) == 2
    assert (folder / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("real", FEEDS, ids=lambda real: real.name)
def test_public_feeds_have_their_known_trips_and_drivable_blocks(shared, imported, real):
    found = imported(shared / "data" / "gtfs" / real.name / f"{real.name}.zip", real.date)
    rows = found.rows("trips.csv")
    assert len(rows) == real.trips
    if real.name in PUBLISHED_KM:
        km = sum(float(row["km"]) for row in rows)
        assert km == pytest.approx(PUBLISHED_KM[real.name], rel=0.01)
    if real.has_blocks:
        assert found.faults() == []
