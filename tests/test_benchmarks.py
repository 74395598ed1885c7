"""How the benchmarks sum up their runs."""

from benchmarks.timing import Row, median_rows


def test_each_measurement_keeps_its_median_run_with_its_detail():
    runs = [("small", 3.0), ("large", 9.0), ("small", 1.0), ("large", 7.0), ("small", 2.0)]
    rows = [Row("Rays", scene, value, f"run {at}") for at, (scene, value) in enumerate(runs)]
    assert median_rows(rows) == [rows[4], rows[3]]
