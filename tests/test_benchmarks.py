"""How the benchmarks sum up their runs."""

from benchmarks.timing import Row, median_rows, worse_rows


def test_each_measurement_keeps_its_median_run_with_its_detail():
    runs = [("small", 3.0), ("large", 9.0), ("small", 1.0), ("large", 7.0), ("small", 2.0)]
    rows = [Row("Rays", scene, value, f"run {at}") for at, (scene, value) in enumerate(runs)]
    assert median_rows(rows) == [rows[4], rows[3]]


def test_a_row_is_worse_by_its_own_direction() -> None:
    before = [
        Row("Camera rays, to Embree", "small", 2.0),
        Row("Camera rays, to Embree", "large", 2.0),
        Row("Compute, memory, to lavapipe", "", 2.0),
        Row("Record, time over lavapipe's", "", 2.0),
        Row("Peak", "", 2.0, unit=" MiB"),
    ]
    new = Row("Not measured before", "", 0.1)
    for value, expected in ((1.7, before[:3]), (1.85, []), (2.15, []), (2.3, before[3:])):
        now = [row._replace(value=value) for row in before]
        assert [other for _, other in worse_rows([*now, new], before)] == expected
