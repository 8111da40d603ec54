import pytest

from napari_phasecut.io.saved.runs import load


def test_the_instruments_flags_reach_the_run_and_continuing_keeps_them(cli):
    cli("simulate caffeine --size 16 --masks 3 --poisson 1e-5 --gain-ratio 4")
    ran = cli("retrieve caffeine.cxi --method HIO --instrument off --gains fit")
    result = load("caffeine-result.cxi").result
    assert result.instrument_asked.parts_set_to("auto", "fit") == ("gains",)
    assert result.instrument.gains == pytest.approx((1, 2, 4), rel=0.1)
    lines = [line.strip() for line in ran.out.splitlines()]
    assert lines[1] == str(result.verdict)
    assert set(result.instrument.describe()) <= set(lines)

    cli("retrieve caffeine-result.cxi --continue --out more.cxi --mask-leak 0.01")
    asked = load("more.cxi").result.instrument_asked
    assert (asked.gains, asked.backgrounds, asked.mask_leak) == ("fit", "off", 0.01)
    cli("retrieve caffeine.cxi --out bad.cxi --gains much").refused("gains", "'fit'")
    cli("retrieve caffeine.cxi --out bad.cxi --gains 1,2").refused("each of the 3 patterns")
