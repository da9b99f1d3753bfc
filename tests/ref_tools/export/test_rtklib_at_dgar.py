from benchmarks.exports import figures


def test_rtklib_does_better_with_each_export_than_with_klobuchar(data, program):
    program("rnx2rtkp", "rtklib")
    ionex, rinex, epochs = figures("DGAR", data)
    assert max(ionex.value, rinex.value) < 0.75 * ionex.at_most
    assert epochs.met
