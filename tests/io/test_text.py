import numpy as np
import pytest

from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.signals import open_signal, read_signal, write_signal

X = [0.5, -1.25, 0.0625, 2.5, -0.75]
Y = [1.5, 0.25, -2.5, 0.125, -0.5]
Z = [complex(x, y) for x, y in zip(X, Y, strict=True)]


def table(row, header="", gain=1):
    cells = ({"n": n, "t": n / 1000, "x": gain * X[n], "y": gain * Y[n]} for n in range(5))
    return header + "".join(row.format(**values) + "\n" for values in cells)


def commas(text):
    return text.replace(".", ",")


def read(tmp_path, text, **options):
    (tmp_path / "in.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_signal(tmp_path / "in.csv", ReadOptions(**options))


def scaled(tmp_path, gain, **options):
    with open_signal(tmp_path / "in.csv", ReadOptions(**options)) as source:
        write_signal(tmp_path / "out.csv", [gain * source.read(0, source.length)], source, overwrite=True)
    return (tmp_path / "out.csv").read_bytes()


HABITS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "semicolons and decimal commas": lambda text: commas(text.replace(",", ";")).encode(),
    "spaces and decimal commas": lambda text: commas(text.replace(",", " ")).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "aligned": lambda text: text.replace(",", "    ").replace("\n", "\n  ").encode(),
    "title in a code page": lambda text: f"Café roof, run 2\n\n{text}".encode("cp1252"),
    "settings above": lambda text: f"Gain,20\nLength,5\n{text}".encode(),
    "comments": lambda text: f"# 1,2\n{text}% end\n".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,\n").encode(),
    "trailing delimiters": lambda text: text.replace("\n", ",\n").encode(),
    "quoted": lambda text: "".join('"' + row.replace(",", '","') + '"\n' for row in text.split()).encode(),
}


@pytest.mark.parametrize("header", ["", "time,volts\n"])
@pytest.mark.parametrize("habit", HABITS)
def test_habits_of_saving_are_read_and_kept(tmp_path, habit, header):
    samples, rate = read(tmp_path, HABITS[habit](table("{t},{x}", header)))
    assert (samples.tolist(), rate) == ([X], 1000)
    assert scaled(tmp_path, 3) == HABITS[habit](table("{t},{x}", header, gain=3))


@pytest.mark.parametrize(
    ("row", "header", "signal", "rate"),
    [
        ("{x}", "", [X], None),
        ("{x}", "Time series of a bat\n", [X], None),
        ("{n},{x}", ",0\n", [X], None),
        ("{x},{t}", "", [X], 1000),
        ("{n},{x}", "t,x\nms,-\n", [X], 1000),
        ("{n} {x}", "# Time (\u00b5s) x\n", [X], 1e6),
        ("{n},{t},{x},{y}", "n,time,left,right\n", [X, Y], 1000),
        ('2024-05-0{n} 10:00,"a, b\nc",{x}', "Rate,1000\ndate,note,x\n", [X], 1000),
        ("{x}{y:+}i", "", [Z], None),
        ("{t}, ({x}{y:+}j)", "", [Z], 1000),
        ("{t},{x},{y}", "t,I,Q\n", [Z], 1000),
        ("{y};{x}", "Imag(z);Real(z)\n", [Z], None),
    ],
)
def test_layouts(tmp_path, row, header, signal, rate):
    samples, found = read(tmp_path, table(row, header))
    assert (samples.tolist(), found) == (signal, rate)
    assert scaled(tmp_path, 3).decode() == table(row, header, gain=3)


def test_matlab_display_of_complex_numbers(tmp_path):
    assert read(tmp_path, "  1.5 + 2i\n  -1 - 1.0D+01i\n  3\n")[0].tolist() == [[1.5 + 2j, -1 - 10j, 3]]


def test_a_single_row_is_a_signal(tmp_path):
    assert read(tmp_path, "0.5,-1.5,2.5\n")[0].tolist() == [[0.5, -1.5, 2.5]]
    assert scaled(tmp_path, 3) == b"1.5,-4.5,7.5\n"


def test_two_unnamed_columns(tmp_path):
    with pytest.warns(UserWarning, match="--iq"):
        assert read(tmp_path, table("{x},{y}"))[0].tolist() == [X, Y]
    assert read(tmp_path, table("{x},{y}"), iq=True)[0].tolist() == [Z]


@pytest.mark.parametrize("name", ["right", "3"])
def test_columns_that_are_not_chosen_stay(tmp_path, name):
    samples, rate = read(tmp_path, table("{t},NaN,{y}", "t,left,right\n"), columns=(name,))
    assert (samples.tolist(), rate) == ([Y], 1000)
    assert scaled(tmp_path, 3, columns=(name,)).decode() == table("{t},NaN,{y}", "t,left,right\n", gain=3)


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, commas(table("{x}")))[0].tolist() == [X]
    text = "12,5\n3,25\n7,5\n"
    with pytest.raises(ValueError, match="one number or two columns: pass --decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",")[0].tolist() == [[12.5, 3.25, 7.5]]
    assert read(tmp_path, text, decimal=".", iq=True)[0].tolist() == [[12 + 5j, 3 + 25j, 7 + 5j]]


def test_a_gap_in_time_is_reported(tmp_path):
    times = np.delete(np.arange(30), 20) / 10
    with pytest.warns(UserWarning, match="not evenly spaced, worst at sample 20"):
        samples, _ = read(tmp_path, "".join(f"{t},{np.sin(9 * t)}\n" for t in times))
    assert samples.shape == (1, 29)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n1.5\nnan\n2.5\n", "line 3, column 1 is NaN"),
        ("1.5\n-inf\n2.5\n", "line 2, column 1 is infinity"),
        ("x\n#DIV/0!\n1.5\n2.5\n", "line 2, column 1 holds '#DIV/0!'"),
        (table("{t},{x}", "t,x\nabout 0,1.5\n"), "line 2, column 1 holds 'about 0'"),
        (table("{t},{x}") + "0.005", "line 6, column 2 is empty"),
        (table("{t},{x}") + "0.005,1,2\n", "line 6 has 3 cells"),
        (table("a,{x}") + "Total,1.5\n", "line 6 is a summary"),
        (table("{t},{x} V"), "column 2 holds '-0.75 V'"),
        (table("{t}", "time\n"), "no signal"),
        (table("{x},{y},{y}", "re,im,gain\n"), "--columns"),
        ("a;1,280\nb;251\nc;-1,003\n", "thousands"),
        ("a;1.280\nb;251\nc;-1.003\n", "thousands"),
        ("time,x\n", "no column of numbers"),
        ("\n# nothing\n", "empty"),
        (table("{x}").encode("utf-16")[:-1], "truncated"),
        (bytes(range(256)), "binary"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
