from baselines.reproduce import Setting, klein_windows, olsen_charging_times


def test_wider_windows_never_need_more_plugs_or_cost_more(monkeypatch):
    monkeypatch.setattr(klein_windows, "VANS", 4)
    finding = klein_windows.run(Setting())
    hours, plugs, proved, _, _, cheaper = zip(*finding.rows, strict=True)
    assert (hours, set(proved)) == ((0, 1, 3, 6), {"yes"})
    assert list(plugs) == sorted(plugs, reverse=True)
    assert cheaper[0] == 0 < cheaper[-1]
    assert finding.agrees is not None


def test_the_verdict_on_charging_times_follows_from_the_rows(monkeypatch):
    monkeypatch.setattr(olsen_charging_times, "STOPS", {867: 20})
    finding = olsen_charging_times.run(Setting())
    small, _, large = finding.rows
    assert (small.battery_kwh, small.left_out) == (90, 0)
    assert small.drivable < large.drivable
    claims = (row.extra > 0 and row.drivable < row.drivable_partial for row in finding.rows)
    assert finding.agrees == all(claims)
