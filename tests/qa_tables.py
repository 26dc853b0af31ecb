"""Tables and array files, as spreadsheets, instruments, MATLAB and NumPy save them."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from gnuradio.isac.io.arrays import load_arrays, pick_array
from gnuradio.isac.io.channels import read_channel
from gnuradio.isac.io.tables import read_table
from scipy.io import savemat
from seeded import given, settings, st

CLEAN = "f,gain\n1000,-0.5\n2000,1.25\n3000,0.03\n"
VALUES = [[1000, -0.5], [2000, 1.25], [3000, 0.03]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "t.csv")

    return write_and_read


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    table = read("Mesuré à 20 °C\n" + CLEAN, encoding)
    assert (table.values.tolist(), table.names) == (VALUES, ("f", "gain"))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " | "),
        CLEAN.replace("-", "−").upper(),
        "# " + CLEAN,
        "Lab report,\n,\n# " + CLEAN,
        CLEAN.replace("-0.5", "\uff0d\uff10\uff0e\uff15"),
        "60 GHz run\nPoints,3\n" + CLEAN + "END\n",
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace(";", " "),
        EUROPEAN.replace("000", ".000"),
        EUROPEAN.replace("000", "\u202f000"),
        '"f","gain"\n"1000","-0,5"\n"2000","1,25"\n"3000","0,03"\n',
        'f,gain\n"1,000",-.5\n"2,000",+1.25\n"3,000",3.0D-2\n',
        "f,note,gain\n1000,ok,-0.5\n2000,,1.25\n3000,ok,0.03\n",
        "f,1000,2000,3000\ngain,-0.5,1.25,0.03\n",
    ],
)
def test_dialects(read, text):
    table = read(text)
    assert (table.values.tolist(), table.names) == (VALUES, ("f", "gain"))


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i\n-3-0.25i\n4\n",
        "1.5+2i,-3-0.25i,4+0i\n",
        "   1.5000 + 2.0000i  -3.0000 - 0.2500i   4.0000 + 0.0000i\n",
        " (1.5e+00+2.0e+00j)\n (-3.0e+00+-2.5e-01j)\n (4+0J)\n",
        "1,5+2,0i\n-3,0-0,25i\n4,0+0,0i\n",
        "1,5+2i;-3-0,25i;4\n",
    ],
)
def test_complex_numbers(read, text):
    assert read(text).values.ravel().tolist() == [1.5 + 2j, -3 - 0.25j, 4]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("gain\n1,5\n2,25\n", [[1.5], [2.25]]),
        ("1,5\n2,05\n", [[1.5], [2.05]]),
        ("i,q\n1,5\n2,25\n", [[1, 5], [2, 25]]),
        ("1,5\n2,-25\n", [[1, 5], [2, -25]]),
        ("1,-5\n2,25\n3,4\n", [[1, -5], [2, 25], [3, 4]]),
        ("2.4 GHz\n1.5\n2.5\n", [[1.5], [2.5]]),
    ],
)
def test_what_settles_a_doubt(read, text, values):
    assert read(text).values.tolist() == values


def test_a_row_of_units_joins_the_header(read):
    assert read("Freq,S21\n(MHz),dB\n1,-2.5\n2,-3.5\n").names == ("freq (mhz)", "s21 db")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("f,gain\n", "no numbers"),
        ("1,5\n2,25\n", "one number or two"),
        ("1\t1,234\n2\t5,678\n", "line 1.*decimal or a thousands"),
        (CLEAN.replace("-0.5", "n/a"), "line 2: 'n/a'"),
        (CLEAN.replace("1000", ""), "line 2.*empty"),
        (CLEAN.replace("-0.5", "(0.5)"), r"line 2: '\(0.5\)'"),
        (CLEAN.replace("000", "000 Hz"), "line 2: '1000 Hz'"),
        (CLEAN.replace("2000", "#DIV/0!"), "line 3"),
        (CLEAN.replace("2000", "2_000"), "line 3"),
        (CLEAN.replace("1.25", "1e999999999"), "line 3: '1e999999999' is too large"),
        (CLEAN + "4000", "line 5: 1 cells"),
        ("gain\nn/a\n1.5\n2.5\n", "line 2"),
        ("0.5 2i\n1+2i\n3+4i\n5+6i\n", "line 1: 2 cells"),
        ("0.5x\n1.5\n2.5\n", "line 1"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from([*'\n\n\n,,;\t "#.-+ie(', "1", "20", "1,5", "nan", "f"]), max_size=25)
)
def test_any_text_gives_a_table_or_a_value_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    try:
        table = read_table(path)
    except ValueError as error:
        assert "any.csv" in str(error)
    else:
        assert table.values.size
        assert len(table.names) in (0, table.values.shape[1])


@pytest.mark.parametrize(("delimiter", "mark", "is_wide"), [(";", ",", False), (",", ".", True)])
def test_a_table_takes_a_few_times_its_size(tmp_path, delimiter, mark, is_wide):
    values = np.random.default_rng(0).normal(size=(1000, 2)).round(8)
    values = values.T if is_wide else values
    text = "\n".join(delimiter.join(map(str, row)) for row in values.tolist())
    (path := tmp_path / "t.csv").write_text(text.replace(".", mark))
    tracemalloc.start()
    table = read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(table.values, values)
    assert peak < 8 * len(text)


def test_a_npy_file_is_mapped(tmp_path):
    np.save(tmp_path / "x.npy", np.arange(3, dtype=">c8"))
    (array,) = load_arrays(tmp_path / "x.npy").values()
    assert isinstance(array, np.memmap)
    assert array.tolist() == [0, 1, 2]


def test_matlab_variables_and_struct_fields(tmp_path):
    path = tmp_path / "x.mat"
    savemat(path, {"a": [1, 2], "rate": 5, "title": "text", "run": {"h": [1j, 2]}})
    arrays = load_arrays(path)
    assert set(arrays) == {"a", "rate", "run.h"}
    assert pick_array(path, arrays, "run.h").tolist() == [[1j, 2]]
    with pytest.raises(ValueError, match=r"--variable among a \(1×2\), run.h"):
        pick_array(path, arrays, None)


class Trap:
    """Unpickling one makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "p.npy", "p.mat", "p.s2p", "p.ts", "p.csv"])
def test_nothing_is_unpickled(tmp_path, name):
    path, trap = tmp_path / name, Trap(tmp_path / "sprung")
    if name.startswith("p"):
        path.write_bytes(pickle.dumps(trap, 0))
    else:
        (np.save if name == "a.npy" else np.savez)(path, np.array([trap]))
    with pytest.raises(ValueError, match="Python objects" if name[0] == "a" else None):
        read_channel(path)
    assert not trap.path.exists()


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.mat"])
def test_truncation_is_named(tmp_path, name):
    path, array = tmp_path / name, np.arange(100.0)
    savemat(path, {"x": array}) if name == "x.mat" else (np.savez if "z" in name else np.save)(
        path, array
    )
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="truncated"):
        load_arrays(path)
