from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.io.files import doubled
from torch_cmcd import io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = (np.random.default_rng(0).integers(-99, 99, 40) / 8 + 1 / 16).tolist()
TEKTRONIX = [
    "Record Length,4.0e+01",
    "Sample Interval,2.0e-06",
    "Trigger Point,2.0e+01",
    ",",
    "Source,CH1",
    "Yzero,0.0",
]


def rows(row, gain, span=range(40)):
    side = [*TEKTRONIX, *[","] * 40]
    return "".join(row.format(n=n, t=2e-6 * n, x=gain * X[n], y=gain * X[-n], side=side[n]) + "\n" for n in span)


def check(path, build, channels, rate):
    path.write_text(build(1), "utf-8")
    samples, found = io.read(path)
    assert (samples.tolist(), found) == ([X, [X[-n] for n in range(40)]][:channels], rate)
    assert doubled(path).read_text("utf-8") == build(2)


@pytest.mark.parametrize(
    ("header", "row", "channels"),
    [
        ("X,CH1,Start,Increment,\nSequence,Volt,-2.0e-03,2.000000e-06\n", "{n},{x},", 1),
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2.0e-03,2.0e-06,\n", "{n},{x},{y},", 2),
        ("CH1V,t0 =-5.0e-03, tInc = 2.000000e-06,\n", "{x},,", 1),
        ("", "{side},,  {t:.9f},   {x},", 1),
        ("Model,MSO54\nSample Interval,2e-06\nRecord Length,40\n\nTIME,CH1,CH2\n", "{t:.4e},{x},{y}", 2),
        ("x-axis,1,2\nsecond,Volt,Volt\n", "{t:+.5E},{x},{y}", 2),
        ("Points:,40\nXInc:,2.0E-06\nXOrg:,0\nData:,\n", "{x}", 1),
        ("Record Length,Analog:40\nSample Interval,CH1:0.000002\nSource,CH1\n", "{x}", 1),
        ("Memory Length,40,\nSampling Period,2.000e-06,\nWaveform Data,\n", "{x},", 1),
        ("Channel  :,CH1\nFrequency:,F=1.000kHz\nTime interval  :,2.00uS\n\nindex,CH1(mV)\n", "{n},{x}", 1),
        ("LECROY,1,Waveform\nSegments,1,SegmentSize,40\n#1,01-Mar-2025 10:00:00,0\nTime,Ampl\n", "{t:.3e},{x}", 1),
        ('"BlockSize",40,\n"HResolution",2.0E-06,\n"HOffset",0,\n', ",{x},", 1),
        ("#Sample rate: 500000Hz\n#Samples: 40\n", "{x}", 1),
        ("Sample Rate\t0.5\tMSa/s\n", "{x}", 1),
        ("% fs = 500 kHz\n", "{x}", 1),
        ("Sampling interval (\u00b5s);2\nn;x\n", "{n};{x}", 1),
        ("Sample rate 500000\n", "{x}", 1),
    ],
)
def test_the_rate_in_a_header(tmp_path, header, row, channels):
    check(tmp_path / "in.csv", lambda gain: header + rows(row, gain), channels, 500000)


@pytest.mark.parametrize(
    "header",
    [
        "Heart rate: 60",
        "Interval,10",
        "Sample rate: 1,000",
        "Frequency,50",
        "ts,2025-03-01",
        "# fs = 48 000",
        "# dt = 1/48000",
    ],
)
def test_what_is_no_rate(tmp_path, header):
    check(tmp_path / "in.csv", lambda gain: f"{header}\n" + rows("{x}", gain), 1, None)


@pytest.mark.parametrize(
    "value",
    ["2 048 000 Hz", "2\u202f048\u202f000", "2'048'000", "2_048_000", "2 048 kHz", "2.048*10^6", "2.048 x 10**3 kHz"],
)
def test_a_rate_with_grouped_digits_or_a_power(tmp_path, value):
    check(tmp_path / "in.csv", lambda gain: f"# fs = {value}\n" + rows("{x}", gain), 1, 2048000)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("Time (ps)", 1e-12),
        ("t [fs]", 1e-15),
        ("timeMs", 1e-3),
        ("Time (minutes)", 60),
        ("t_hrs", 3600),
        ("Time (days)", 86400),
    ],
)
def test_the_unit_of_the_times(tmp_path, name, seconds):
    (tmp_path / "in.csv").write_text(f"{name},x\n" + "".join(f"{n / 2},{x}\n" for n, x in enumerate(X)))
    assert io.read(tmp_path / "in.csv").sample_rate == pytest.approx(2 / seconds)


def test_times_that_contradict_the_header(tmp_path):
    (tmp_path / "in.csv").write_text("Sample rate,2 MHz\nt,x\n" + rows("{t},{x}", 1))
    with pytest.warns(UserWarning, match="header gives 2e.06 Hz and the times 500000"):
        assert io.read(tmp_path / "in.csv").sample_rate == 500000


@pytest.mark.parametrize(
    ("name", "header", "rate"),
    [
        ("in.lvm", "LabVIEW Measurement,\nSeparator,Comma\nDelta_X,0.000156\nX_Value,a\n", 6400),
        ("in.lvm", "LabVIEW Measurement,\nSeparator,Comma\nDelta_X,1.953125E-5\nX_Value,a\n", 51200),
        ("in.csv", "Sample rate,44100\nt,x\n", 44100),
    ],
)
def test_of_a_rounded_header_and_rounded_times_the_finer_counts(tmp_path, name, header, rate):
    (tmp_path / name).write_text(header + "".join(f"{n / rate:.6f},{X[n % 40]}\n" for n in range(201)))
    assert io.read(tmp_path / name).sample_rate == rate


def dated(pattern, step, gain=1, start=datetime(2024, 12, 31, 23, 59, 59)):
    times = (start + timedelta(seconds=step * n) for n in range(40))
    return "".join(f"{time.strftime(pattern)}{gain * x}\n" for time, x in zip(times, X, strict=True))


@pytest.mark.parametrize(
    ("pattern", "step"),
    [
        ("%Y-%m-%dT%H:%M:%S.%fZ,", 0.05),
        ("%Y-%m-%d %H:%M:%S.%f+01:00,", 0.000125),
        ("%Y/%m/%d %H:%M:%S,%f;", 0.05),
        ("%d.%m.%Y;%H:%M:%S.%f;", 0.05),
        ("%m/%d/%y %I:%M:%S %p,", 2000),
        ("%d/%m/%Y %H:%M,", 60000),
        ("%d-%b-%Y %H:%M:%S:%f ", 0.05),
        ('"%b %d, %Y %H:%M:%S",', 2),
        ("%Y%m%dT%H%M%S.%f,", 0.05),
        ("%H:%M:%S.%f,", 0.05),
        ("%M:%S.%f,", 0.05),
        ("%d/%m/%Y,", 86400),
    ],
)
def test_the_rate_of_dates_across_midnight(tmp_path, pattern, step):
    check(tmp_path / "in.csv", lambda gain: dated(pattern, step, gain), 1, pytest.approx(1 / step, rel=1e-6))


def test_dates_that_are_coarser_than_the_samples(tmp_path):
    (tmp_path / "in.csv").write_text(dated("%H:%M:%S,", 0.125, start=datetime(2025, 3, 1, 0, 0, 0, 500000)))
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert io.read(tmp_path / "in.csv").sample_rate == 8


def test_a_first_date_without_its_value_is_no_title(tmp_path):
    (tmp_path / "in.csv").write_text("when,x\n23:59:58,\n" + dated("%H:%M:%S,", 1))
    with pytest.raises(ValueError, match="line 2, column 2 is empty"):
        io.read(tmp_path / "in.csv")


def test_a_change_to_summer_time(tmp_path):
    (tmp_path / "in.csv").write_text("01:59:58+01:00,1.5\n01:59:59+01:00,0.5\n03:00:00+02:00,2.5\n")
    assert io.read(tmp_path / "in.csv").sample_rate == 1


def test_days_or_months_are_not_guessed(tmp_path):
    (tmp_path / "in.csv").write_text("".join(f"{n}/1/2025,{X[n]}\n" for n in range(1, 9)))
    with pytest.warns(UserWarning, match="--sample-rate"):
        assert io.read(tmp_path / "in.csv").sample_rate is None


@pytest.mark.parametrize("ticks", [1e3, 1e6, 1e9])
def test_times_since_1970(tmp_path, ticks):
    stamps = (int(1740787200 * ticks) + int(ticks) * n // 4 for n in range(40))
    (tmp_path / "in.csv").write_text("timestamp,x\n" + "".join(f"{t},{x}\n" for t, x in zip(stamps, X, strict=True)))
    assert io.read(tmp_path / "in.csv").sample_rate == 4


@pytest.mark.parametrize("marks", ["\t.", "\t,", ",."])
@pytest.mark.parametrize("segments", [[range(40)], [range(25), range(25, 40)]])
@pytest.mark.parametrize(
    ("columns", "row", "steps"),
    [
        ("X_Value|a|b", "|{x}|{y}", "2.0E-6|2.0E-6"),
        ("X_Value|a|b", "0.000000|{x}|{y}|{n}", "2.0E-6|2.0E-6"),
        ("X_Value|a|X_Value|b", "{t:.6f}|{x}|{t:.6f}|{y}", "2.0E-6||2.0E-6"),
    ],
)
def test_labview(tmp_path, columns, row, steps, segments, marks):
    def build(gain):
        text = f"LabVIEW Measurement|\nSeparator|{'Comma' if marks[0] == ',' else 'Tab'}\nDecimal_Separator|.\n"
        text += "***End_of_Header***|\n***Start_Special***\n1.5|2.5\n***End_Special***\n"
        for span in segments:
            text += f"|\nChannels|2|\nDelta_X|{steps}|\n***End_of_Header***||\n{columns}|Comment\n" + rows(
                row, gain, span
            )
        return text.translate(str.maketrans("|.", marks))

    check(tmp_path / "in.lvm", build, 2, 5e5)


def test_labview_without_headers(tmp_path):
    check(tmp_path / "in.lvm", lambda gain: rows("\t{x}", gain), 1, None)
