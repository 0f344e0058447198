"""Control files and files of spectra, as programs and people write them."""

import struct
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from knolls_models import pals
from knolls_models.errors import InputError
from knolls_models.pals import collection
from knolls_models.pals.formats import sniff
from knolls_models.pals.inputs import pair_up
from knolls_models.pals.settings import Settings
from knolls_protocol.codec import pack, unpack

EXAMPLE = ROOT / "examples" / "cyclooctane"
INSIDE = "\n1 0\n" + (EXAMPLE / "cyclooctane.dat").read_text()
CYCLOOCTANE = (EXAMPLE / "cyclooctane.pfc").read_text().replace("\n0 0\n", INSIDE)
SETUP = {"resolution": {"fwhm": 0.25}, "channel_width": 0.025, "channels": 403, "background": 30}
COUNTS = [
    pals.simulate([0.2, 1.5], [70, 30], **SETUP, counts=3e7, seed=seed).counts.astype(int)
    for seed in range(3)
]
ONE = COUNTS[0]


def rows(counts, field="{:8d}", across=10):
    return "".join(
        "".join(map(field.format, counts[k : k + across])) + "\n" for k in range(0, len(counts), across)
    )


def titled(titles=("run 1", "run 2", "run 3"), between="", **layout):
    return "".join(
        f"{title}\n{between}{rows(counts, **layout)}" for title, counts in zip(titles, COUNTS, strict=True)
    )


def control(format="(10i8)", file="runs.dat", label="run 2", place="0", numbered=True, source="0"):
    blocks = {
        "OUTPUT OPTIONS": "0000",
        "SPECTRUM": f"403\n{format}\n{file}\n{label}\n{place}",
        "CHANNEL RANGES. TIME SCALE. TIME-ZERO.": "1\n403\n30\n400\n0.025\nG\n41.0",
        "RESOLUTION FUNCTION": "1\n0.25\n100\n0",
        "LIFETIMES AND INTENSITY CONSTRAINTS": "2\nGG\n0.15 2.0\n" + "FF\n0 0\n" * numbered + "0",
        "BACKGROUND CONSTRAINTS": "0",
        "AREA CONSTRAINTS": "0",
        "SOURCE CORRECTION": source,
    }
    return "".join(
        f"POSITRONFIT DATA BLOCK{f' {k}' * numbered}: {name}\n{body}\n"
        for k, (name, body) in enumerate(blocks.items(), 1)
    )


def write(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


MAESTRO = f"$SPEC_ID:\nSi\n$MEAS_TIM:\n10 11\n$DATA:\n0 402\n{rows(ONE, across=1)}$ROI:\n1\n3 9\n"
LT = "Si at 20 \N{DEGREE SIGN}C\n0.025\n-1.23457e+006\n0.27\n"
FORMS = {
    "maestro": (MAESTRO, None, 0),
    "lt": (LT + rows(ONE, across=1), 0.025, 1),
    "lt in rows": (LT + rows(ONE, "\t{}"), 0.025, 1),
    "lt with thousands": (LT + rows(ONE, "\t{:,}"), 0.025, 1),
    "lt with decimal commas": (LT.replace(".", ",") + rows(ONE, across=1), 0.025, 1),
    "hydraharp": ("#HydraHarp 400\n#ns/bin\n0.0250\t0.0250\t\n#counts\n" + rows(ONE, "0\t{}\t", 1), 0.025, 0),
    "one column": (rows(ONE, across=1), None, 1),
    "two columns": ("".join(f"{k}\t{n}\n" for k, n in enumerate(ONE)), None, 0),
    "header": (
        "# Channel-Resolution: 25.0ps\nchannel;counts\n"
        + "".join(f"{k};{n}\n" for k, n in enumerate(ONE, 5)),
        0.025,
        5,
    ),
    "times": (
        "time (ps),counts,error\n" + "".join(f"{25 * k},{n},{n**0.5:.2f}\n" for k, n in enumerate(ONE)),
        0.025,
        1,
    ),
    "csv": ("".join(f"{k},{n}\n" for k, n in enumerate(ONE)), None, 0),
    "csv of times": ("t (ps),N\n" + "".join(f"{25 * k},{n}\n" for k, n in enumerate(ONE)), 0.025, 1),
    "times last": (
        "dN;N;time/ns\n" + "".join(f"{n**0.5:.2f};{n};{k / 40}\n" for k, n in enumerate(ONE)),
        0.025,
        1,
    ),
    "with a fit": (
        "channel,counts,fit,error\n" + "".join(f"{k},{n},{n + 0.5},n/a\n" for k, n in enumerate(ONE)),
        None,
        0,
    ),
    "titled": ("Si, 25 ps/channel\n" + rows(ONE), 0.025, 1),
    "touching": ("Si\n" + rows(ONE, "{:7d}"), None, 1),
    "a record of times": ("Si\n 3600 3610 0\n" + rows(ONE), None, 1),
    "numbered rows": ("Si\n" + "".join(f"{k}: {rows(ONE[k : k + 10])}" for k in range(0, 403, 10)), None, 1),
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n\r\n")]
)
def test_formats_are_recognised_by_content(tmp_path, name, encoding, ending):
    assert ONE.max() > 1e6  # So fields of seven columns touch.
    text, width, first = FORMS[name]
    (found,) = pals.read_spectra(write(tmp_path / "a.Spe", text.replace("\n", ending), encoding))
    assert found.counts.tolist() == ONE.tolist()
    assert (found.channel_width, found.first_channel) == (width, first)


def test_binary_maestro(tmp_path):
    (tmp_path / "a.Chn").write_bytes(
        struct.pack("<h26xHH", -1, 0, 403) + ONE.astype("<u4").tobytes() + bytes(512)
    )
    assert sniff(tmp_path / "a.Chn")[0].y.tolist() == ONE.tolist()


def test_sniff_leaves_tables_alone(tmp_path):
    noise = np.random.default_rng(0).integers(0, 99, 600)
    for text in (
        FORMS["header"][0],
        FORMS["one column"][0],
        FORMS["csv"][0],
        "a b c d e f\n" + rows(noise, across=6),
        "x\n0.5\n1\n0.25\n0.75\n",
        "",
    ):
        assert sniff(write(tmp_path / "t.dat", text)) is None
    assert sniff(write(tmp_path / "t.dat", MAESTRO))[0].x[0] == 0
    assert [each.label for each in sniff(write(tmp_path / "t.dat", titled()))] == ["run 1", "run 2", "run 3"]


def test_a_table_with_a_column_for_each_spectrum(tmp_path):
    text = "channel,a,b,c\n" + "".join(
        f"{k},{a},{b},{c}\n" for k, (a, b, c) in enumerate(zip(*COUNTS, strict=True))
    )
    found = pals.read_spectra(write(tmp_path / "t.csv", text))
    assert [(each.label, each.counts.sum()) for each in found] == [
        (f"t.csv {n}", c.sum()) for n, c in zip("abc", COUNTS, strict=True)
    ]
    row = f"\n200,{COUNTS[0][200]},"
    write(tmp_path / "t.csv", text.replace(row, f"{row}lost"))
    a, b, c = (stored for stored, _ in pair_up([], [tmp_path / "t.csv"]))
    assert (a.read().counts.sum(), c.read().counts.sum()) == (COUNTS[0].sum(), COUNTS[2].sum())
    with pytest.raises(InputError, match="line 202"):
        b.read()


@pytest.mark.parametrize("along", [False, True])
@pytest.mark.parametrize("delimiter", [" ", ","])
def test_a_bare_matrix_of_spectra_is_no_block_of_one(tmp_path, along, delimiter):
    spectra = np.array(COUNTS * 2)
    np.savetxt(tmp_path / "a.txt", spectra if along else spectra.T, "%d", delimiter)
    assert [each.counts.tolist() for each in pals.read_spectra(tmp_path / "a.txt")] == spectra.tolist()


@given(st.integers(4, 16), st.floats(3.5, 7.5), st.sampled_from([0.005, 0.025, 0.1]), st.integers(100, 116))
def test_a_bare_block_is_one_spectrum(tmp_path_factory, across, digits, width, zero):
    setup = {**SETUP, "channel_width": width, "channels": 100 * across, "counts": 10**digits}
    counts = pals.simulate([0.2, 1.5], [70, 30], **setup, time_zero=zero, seed=zero).counts.astype(int)
    (found,) = pals.read_spectra(
        write(tmp_path_factory.mktemp("block") / "a.txt", rows(counts, across=across))
    )
    assert found.counts.tolist() == counts.tolist()


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("time (ps)", "counts"), *((25 * k, int(n)) for k, n in enumerate(ONE))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (found,) = pals.read_spectra(tmp_path / "a.xlsx")
    assert (found.counts.tolist(), found.channel_width) == (ONE.tolist(), 0.025)
    assert sniff(tmp_path / "a.xlsx") is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MAESTRO.replace("0 402", "0 1023"), "line 6: channels 0 to 1023 are announced, but 403"),
        (
            LT + rows(ONE[:50], across=1) + "1O3\n" + rows(ONE[51:], across=1),
            'line 55: "1O3" is not a number',
        ),
        (FORMS["two columns"][0].replace(f"\n200\t{ONE[200]}\n", "\n"), "line 201: 201 follows 199"),
        (FORMS["two columns"][0].replace(f"\n200\t{ONE[200]}\n", "\n200\tlost\n"), "line 201"),
        (FORMS["lt in rows"][0].replace(f"\t{ONE[45]}\t", "\t\t"), "line 9: a count is missing"),
        ("\n\n", "empty"),
    ],
)
def test_damaged_spectra_are_refused_at_their_line(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        pals.read_spectra(write(tmp_path / "a.dat", text))


@pytest.mark.parametrize(
    ("format", "text", "label"),
    [
        ("(10i8)", titled(), "RUN 2"),
        ("(10i8)", titled(("run 20", "run 2", "run 21")), "run 2"),
        ("(10i8)", titled(("00001 Cu", "00002 Cu", "00003 Cu")), "00002"),
        ("(10i8)", titled(("101", "102", "103")), "102"),
        ("((10f7.0))", titled(field="{:7d}"), "run 2"),
        ("(/,(10i7))", titled(between=rows(ONE[:10], "{:7d}"), field="{:7d}"), "run 2"),
        ("(/,(10i8))", titled(between="measured in May\n"), "run 2"),
        ("(/,(10i8))", titled(between="\n"), "run 2"),
        ("(5e14.7)", titled(field="{:14.7E}", across=5), "run 2"),
        ("(i8)", titled(across=1), "run 2"),
        ("*", titled(field="{}, ", across=7), "run 2"),
        ("(10i8)", titled(field="{}\t"), "run 2"),
    ],
)
def test_a_spectrum_is_found_by_label_and_read_by_format(tmp_path, format, text, label):
    write(tmp_path / "Runs.DAT", text)
    ((found, _),) = pals.read_control(write(tmp_path / "a.pfc", control(format, r"C:\lab\runs.dat", label)))
    assert found.counts.tolist() == COUNTS[1].tolist()
    every = pals.read_control(write(tmp_path / "a.pfc", control(format, r".\RUNS.dat", label, "0 1")))
    assert [each.counts.tolist() for each, _ in every] == [counts.tolist() for counts in COUNTS]


def test_a_large_file_is_cut_a_block_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(collection, "_BLOCK", 1000)
    found = pals.read_spectra(write(tmp_path / "runs.dat", titled().replace("\n", "\r\n")))
    assert [each.counts.tolist() for each in found] == [counts.tolist() for counts in COUNTS]


@pytest.mark.parametrize(
    "damage", ["", rows(COUNTS[1][:200]), rows(COUNTS[1][:200]) + "disk error\n" + rows(COUNTS[1][210:])]
)
def test_a_damaged_spectrum_spoils_no_other_in_its_file(tmp_path, damage):
    write(tmp_path / "runs.dat", titled().replace(rows(COUNTS[1]), damage))
    first, second, third = (
        stored for stored, _ in pair_up([write(tmp_path / "a.pfc", control(place="0 1"))], [])
    )
    assert (first.read().counts.sum(), third.read().counts.sum()) == (COUNTS[0].sum(), COUNTS[2].sum())
    with pytest.raises(InputError, match=r"runs\.dat, line \d+"):
        second.read()


def test_other_spectra_go_once_under_equal_settings_whatever_their_layout(tmp_path):
    others = [
        write(tmp_path / f"{k}.dat", text)
        for k, text in enumerate((MAESTRO, "Si\n" + rows(ONE, "{:9d}", 8), "Si\n" + rows(ONE)))
    ]
    pairs = pals.read_control(
        write(tmp_path / "a.pfc", control("(/,(10i8))") + control("(/,(10i8))", label="run 3")), *others
    )
    assert [each.counts.tolist() for each, _ in pairs] == [ONE.tolist()] * 3


def test_time_zero_is_in_the_convention_of_the_file(tmp_path):
    write(tmp_path / "runs.dat", titled())
    old, new = (
        pals.fit(*pals.read_control(write(tmp_path / "a.pfc", control(numbered=n)))[0]) for n in (False, True)
    )
    assert old.time_zero.value == pytest.approx(40.3, abs=0.02)
    assert new.time_zero.value == pytest.approx(old.time_zero.value - 1, abs=1e-4)


@pytest.mark.parametrize(
    ("second", "lifetimes", "time_zero"),
    [
        ("0", 2, False),
        ("1\n3\nGGF\n0.1 0.3 1.5\nFFF\n0 0 0\n0", 3, False),
        ("2\n2\nGG\n0.3 1\nFF\n0 0\n0\nF\n39.3", 2, True),
    ],
)
def test_the_kinds_of_second_cycle(tmp_path, second, lifetimes, time_zero):
    write(tmp_path / "runs.dat", titled())
    source = f"1\n0.2\n0\n100\n40\n{second}"
    ((found, settings),) = pals.read_control(write(tmp_path / "a.pfc", control(source=source)))
    assert Settings.restore(unpack(pack(settings))) == settings
    fit = pals.fit(found, settings)
    assert (len(fit.lifetimes), fit.time_zero == (39.3, None)) == (lifetimes, time_zero)
    assert fit.intensities[-1].value == pytest.approx(50, abs=0.2)


def test_a_control_file_as_an_editor_saves_it(tmp_path):
    ((clean, settings),) = pals.read_control(write(tmp_path / "a.pfc", CYCLOOCTANE))
    for text in (
        CYCLOOCTANE.lower(),
        "My sample\n" + CYCLOOCTANE.replace("\n", " \r\n\r\n"),
        CYCLOOCTANE.replace("0.0773", "0,0773"),
    ):
        ((found, same),) = pals.read_control(write(tmp_path / "a.txt", text, "utf-16"))
        assert same == settings
        assert found.counts.tolist() == clean.counts.tolist()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("FGG", "FXG", "line 57: .* G .guessed. or F"),
        ("0.23 0.4", "0.23 -0.4", "line 58: -0.4 cannot be a lifetime"),
        ("(16i7)", "((16i7)", "line 5: .*closing bracket"),
        ("512\n(", "612\n(", "line 41: the spectrum ends here"),
        ("  11412", "  114l2", "line 18"),
        ("POSITRONFIT DATA BLOCK: AREA CONSTRAINTS\n", "", "the AREA block"),
        ("\n100\n1\n", "\n100\n3\n", "ISEC.* from 0 to 2"),
        ("\n100\n1\n", "\n100\n0\n", "more than this block needs"),
        ("\n1 0\n", "\n0 0\n", "line 6: cannot find the file .* --spectrum"),
    ],
)
def test_a_fault_in_a_control_file_is_named_with_its_line(tmp_path, old, new, words):
    assert old in CYCLOOCTANE
    with pytest.raises(InputError, match=words):
        pals.read_control(write(tmp_path / "a.pfc", CYCLOOCTANE.replace(old, new)))


def test_an_unknown_label_suggests_the_nearest(tmp_path):
    write(tmp_path / "runs.dat", titled())
    with pytest.raises(InputError, match=r'line 7: .* Did you mean "run 2"'):
        pals.read_control(write(tmp_path / "a.pfc", control(label="rn 2")))


@given(
    st.sampled_from(
        [CYCLOOCTANE, MAESTRO, titled(), FORMS["hydraharp"][0], FORMS["lt"][0], FORMS["times"][0]]
    ),
    st.lists(
        st.tuples(
            st.integers(-45, 12), st.sampled_from(["", "0", "-1", "1e999", "x y", "*", "3*", "1 2 3 4 5"])
        ),
        max_size=3,
    ),
)
def test_any_damage_gives_spectra_or_a_message(tmp_path_factory, text, edits):
    lines = text.split("\n")
    for line, replacement in edits:
        lines[line] = replacement
    path = write(tmp_path_factory.mktemp("damage") / "a.dat", "\n".join(lines))
    with warnings.catch_warnings(action="ignore"):
        try:
            assert all(each.counts.ndim == 1 for each in pals.read_spectra(path))
        except InputError as error:
            assert "a.dat" in str(error)
