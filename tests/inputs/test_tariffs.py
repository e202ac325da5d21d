import json

import pytest

PEAK = [0] * 16 + [1] * 5 + [0] * 3
RATE = {
    "label": "a",
    "energyratestructure": [[{"rate": 0.08, "adj": 0.02}], [{"rate": 0.3, "sell": 0.05}]],
    "energyweekdayschedule": [PEAK] * 12,
    "energyweekendschedule": [[0] * 24] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 12, "adj": 1}]],
    "demandweekdayschedule": [PEAK] * 12,
    "demandweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"max": 100, "rate": 9}, {"rate": 7}], [{"rate": 20}]],
    "flatdemandmonths": [0] + [1] * 11,
    "demandwindow": 30,
}


def meter(desk, rate=RATE, horizon=None, **options):
    tariff = {"file": desk.write("rate.json", json.dumps(rate))} | options
    return desk.resolve(horizon=horizon or {}, energy_price=None, tariff=tariff).meters[0]


def test_a_weekday(desk):
    found = meter(desk)
    flat, peak = found.demand_charges
    assert found.energy_price == (0.1,) * 16 + (0.3,) * 5 + (0.1,) * 3
    assert found.export_price[15:17] == (0, 0.05)
    assert (flat.price_per_kw, flat.during, flat.billing_days, flat.window_min) == (7, None, 31, 30)
    assert (peak.price_per_kw, peak.during) == (13, ((960, 1260),))
    assert "tier 2 of 2" in desk.notes
    assert meter(desk, tier=1).demand_charges[0].price_per_kw == 9


def test_a_weekend_into_the_next_month(desk):
    found = meter(desk, horizon={"start": "2026-01-31 12:00"})
    assert set(found.energy_price) == {0.1}
    charges = [(charge.price_per_kw, charge.during) for charge in found.demand_charges]
    assert charges == [(7, ((0, 720),)), (20, ((720, 1440),))]


def test_the_hours_are_those_of_the_wall_clock(desk):
    rate = RATE | {"energyweekendschedule": [PEAK] * 12}
    assert meter(desk, rate, {"start": "2026-10-25"}).energy_price.index(0.3) == 17


def test_units_and_adjustments(desk):
    extra = {"fueladjustmentsmonthly": [0.01] * 12, "flatdemandunit": "kW daily"}
    found = meter(desk, RATE | extra | {"dgrules": "Net Metering"})
    assert (found.energy_price[0], found.export_price[0]) == (0.11, 0.11)
    assert found.demand_charges[0].billing_days == 1


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ({"lookbackPercent": 0.8}, "ratchet"),
        ({"enddate": 1_500_000_000}, "to 2017-07-14, and was used outside"),
        ({"demandrateunit": "kVA"}, "power factor"),
        ({"fixedchargefirstmeter": 9}, "fixed charges"),
        (
            {"coincidentratestructure": [[{"rate": 1}]], "coincidentschedule": [[0] * 24]},
            "own peak",
        ),
    ],
)
def test_what_is_not_modelled_is_said(desk, extra, note):
    meter(desk, RATE | extra)
    assert note in desk.notes


def test_the_rate_in_force_is_picked_or_else_a_label_is_needed(desk):
    old = RATE | {"label": "b", "enddate": 1, "demandwindow": 60}
    assert meter(desk, {"items": [old, RATE]}) == meter(desk, json.dumps(RATE))
    assert meter(desk, {"items": [old, RATE]}, label="b").demand_charges[0].window_min == 60
    assert "set `label`" in desk.problems(tariff=desk.write("r.json", json.dumps([RATE, RATE])))[0]


def test_a_period_without_a_rate_is_refused(desk):
    file = desk.write("r.json", json.dumps(RATE | {"energyratestructure": [[{"rate": 1}]]}))
    assert desk.problems(tariff=file) == ["r.json: `energyratestructure` has no entry [1]"]


def test_every_real_tariff(desk, shared):
    found = {
        path.stem: desk.resolve(horizon={"start": "2025-07-15"}, energy_price=None, tariff=path)
        for path in (shared / "data" / "tariffs").glob("*/*.json")
    }
    summer = found["sce-tou-8-d"].meters[0]
    assert summer.energy_price[15:17] == pytest.approx((0.11229 + 0.00114, 0.15072 + 0.00114))
    assert [charge.price_per_kw for charge in summer.demand_charges] == [25.36, 29.54]
    assert found["lp1"] == found["as-stored-double-encoded"]
