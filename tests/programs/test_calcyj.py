import re
from math import nan

import numpy as np
import pytest

from knolls.job.inolls import automatic
from knolls.job.load import load_job
from knolls.journal import Journal

DECK = """\
Y = sum over J of JCP0(J) * P(J) * RCY0**(J-1), plus RCP0(1), JCY0 and a record of CALCYJ's own
3 3 1 1 1 1 0 2
-1 /
a               1.0 1 1 0.5
b               2.0 0 2 0
c               3.0 1 3 0
y1              1 10 1.0  5.0 1.0
y2              0 20 2.0  6.0 1.0
y3              1 30 3.0  7.0 1.0
1000
"""
VALUES = [1024.5, 1065.5, 1124.5]
JACOBIAN = [[1, 2, 3], [1, 4, 12], [1, 6, 27]]

HEAD = """\
      SUBROUTINE CALCYJ(IY1,IJ1,NPARM0,NDATA0,P0,ICP0,RCP0,Y0,ICY0,
     +  RCY0,Y1,DYDP1,NPARM1,NDATA1,ZFNERR,JCP0,JCY0)
"""
IMPLICIT = "      IMPLICIT REAL*8 (A-H,O-Y), LOGICAL (Z)\n"
INCLUDE = "      INCLUDE 'ls.par.h'\n"
ARRAYS = """\
      DIMENSION P0(MXPARM),ICP0(MXPARM,MXICP0),RCP0(MXPARM,MXRCP0),
     +  Y0(MXDATA),ICY0(MXDATA,MXICY0),RCY0(MXDATA,MXRCY0),Y1(MXDATA),
     +  DYDP1(MXDATA,MXPARM),JCP0(MXPARM,MXJCP0),JCY0(MXDATA,MXJCY0)
      COMMON /A1/ IIN,IOUT,IPRINT
      DATA NCALL /0/
      NCALL = NCALL + 1
"""
READ_ONCE = "      IF (NCALL.EQ.1) READ (IIN,*) OFFSET\n"
BODY = """\
      IF (IY1.EQ.1) THEN
        DO 10 I = 1, NDATA0
          Y1(I) = OFFSET + RCP0(1,1) + JCY0(I,1)
          DO 10 J = 1, NPARM0
   10       Y1(I) = Y1(I) + JCP0(J,1)*P0(J)*RCY0(I,1)**(J-1)
      ELSE
        NDATA1 = 0
        DO 30 I = 1, NDATA0
          IF (ICY0(I,1).EQ.0) GO TO 30
          NDATA1 = NDATA1 + 1
          NPARM1 = 0
          DO 20 J = 1, NPARM0
            IF (ICP0(J,1).EQ.0) GO TO 20
            NPARM1 = NPARM1 + 1
            DYDP1(NDATA1,NPARM1) = JCP0(J,1)*RCY0(I,1)**(J-1)
   20     CONTINUE
   30   CONTINUE
      END IF
      END
"""
PLAIN = HEAD + IMPLICIT + INCLUDE + ARRAYS + READ_ONCE + BODY


@pytest.fixture
def job(tmp_path, gfortran):
    def write(source=PLAIN, deck=DECK, model="calcyj.f", files=()):
        for name, text in {"x.data": deck, "calcyj.f": source, **dict(files)}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_job(tmp_path / "x.data", model=model)

    return write


def test_controls_records_and_the_packed_jacobian(job, evaluator):
    steered = job(model=None)
    evaluate = evaluator(steered)
    assert evaluate().values.tolist() == VALUES
    assert evaluate(jacobian=True).jacobian.tolist() == JACOBIAN
    packed = evaluator(automatic(steered))(jacobian=True)
    np.testing.assert_array_equal(packed.jacobian, [[1, nan, 3], [nan] * 3, [1, nan, 27]])
    assert packed.values.tolist() == VALUES


OWN_HEADER = "      PARAMETER (MXPARM=7, MXDATA = 50, MXICP0=2, MXICY0=2)\n"
OWN_HEADER += "      PARAMETER (MXJCP0=1, MXRCP0=MXJCP0, MXJCY0=3, MXRCY0=3)\n"
REWIND = "      REWIND IIN\n      READ (IIN,'(////////)')\n      READ (IIN,*) OFFSET\n"
LITERAL = re.sub(r"MX\w+0", "2", ARRAYS).replace("MXPARM", "4").replace("MXDATA", "2*5")
LITERAL = (
    LITERAL.replace("DYDP1(2*5,4)", "DYDP1(NDATA0,*)")
    .replace("P0(4),", "P0(1),")
    .replace("ICY0(2*5,2)", "ICY0(9,1)")
)
CARDS = "".join(f"{line:72}CAL{k:04}0\n" for k, line in enumerate(PLAIN.splitlines()))
LONG = PLAIN.replace("OFFSET + RCP0(1,1)", f"{'OFFSET':60} + RCP0(1,1)")
TABS = re.sub(r"(?m)^ {5}\+", "\t1", re.sub(r"(?m)^( *\d+ +| {6})", lambda m: m[1].strip() + "\t", PLAIN))
WINDOWS = (
    ("C r in \xc5\nD     PRINT *, 'DEBUG'\n" + TABS.lower() + "\x1a").replace("\n", "\r\n").encode("cp1252")
)
FREE = re.sub(r"\n {5}\+", " &\n", PLAIN).replace("\n      ", "\n").lstrip()


@pytest.mark.parametrize(
    ("source", "files"),
    [
        (HEAD + INCLUDE.replace("ls.par", "../inc/LS.PAR") + IMPLICIT + ARRAYS + REWIND + BODY, {}),
        (HEAD + INCLUDE + ARRAYS + "      READ (IIN,*) OFFSET\n" + BODY, {}),
        (PLAIN.replace(ARRAYS, "      INCLUDE 'ARRAYS.H'\n"), {"ls.par.h": OWN_HEADER, "arrays.h": ARRAYS}),
        (HEAD + IMPLICIT.replace("O-Y), LOGICAL (Z", "O-Z") + LITERAL + READ_ONCE + BODY, {}),
        (CARDS, {}),
        (LONG.replace("  ", "\xa0 ").encode(), {}),
        (WINDOWS, {}),
        (FREE, {}),
    ],
    ids=[
        "header first, rewinds",
        "no implicit, reads in every call",
        "own header and includes",
        "own dimensions, no ZFNERR",
        "numbered cards",
        "a statement that would compile if cut at column 72, with no-break spaces",
        "tabs, CRLF and a code page",
        "free form in a .f file",
    ],
)
def test_routines_as_people_wrote_them(job, evaluator, source, files):
    result = evaluator(job(source, files=files))(jacobian=True)
    assert (result.error, result.values.tolist(), result.jacobian.tolist()) == ("", VALUES, JACOBIAN)


MODERN = """\
subroutine calcyj(values, slopes, m, n, p, icp, rcp, y0, icy, rcy, y, dydp, m1, n1, failed, jcp, jcy)
  use tables, only: offset
  implicit none
  include "ls.par.h"
  integer, intent(in) :: values, slopes, m, n, icp(mxparm, *), icy(mxdata, *), jcp(mxparm, *), jcy(mxdata, *)
  real(8), intent(in) :: p(m), rcp(mxparm, *), y0(n), rcy(mxdata, *)
  real(8), intent(inout) :: y(n), dydp(mxdata, mxparm)
  integer, intent(out) :: m1, n1
  logical, intent(out) :: failed
  integer :: j
  failed = .false.
  if (slopes == 1) then
    m1 = m; n1 = n
    forall (j=1:m) dydp(:n, j) = jcp(j, 1)*rcy(:n, 1)**(j - 1)
  else
    call calculate
  end if
contains
  subroutine calculate
    y = offset() + rcp(1, 1) + jcy(:n, 1) + y0 - [5, 6, 7]
    do j = 1, m
      y = y + jcp(j, 1)*p(j)*rcy(:n, 1)**(j - 1)
    end do
  end subroutine
end subroutine
"""
TABLES = """\
module tables
contains
  real(8) function offset()
    character(20) :: name = "li" // "sted"
    open (9, file=name); read (9, *) a; close (9)
    open (9, file="data/pot.dat", status="old"); read (9, *) b; close (9)
    read (12, *) c; rewind (12)
    open (9, file="log.txt", status="new"); close (9, status="delete")
    call execute_command_line("./helper < pot.in > pot.out")
    open (9, file="pot.out"); read (9, *) d; close (9)
    offset = a + b + c + d
  end function
end module
"""


def test_modules_and_the_files_that_a_routine_opens(job, evaluator, tmp_path):
    files = {"main.f90": MODERN, "tables.f90": TABLES, "listed": "100\n", "data/pot.dat": "200\n"}
    files |= {"fort.12": "300\n", "pot.in": "400\n", "pot.out": "old\n", "log.txt": "old\n"}
    (tmp_path / "helper").write_text("#!/bin/sh\ncat\n")
    (tmp_path / "helper").chmod(0o700)
    loaded = job(model="main.f90,tables.f90,listed", files=files)
    assert loaded.about[1].endswith("data/pot.dat, fort.12, helper, pot.in")
    result = evaluator(automatic(loaded))(jacobian=True)
    assert (result.error, result.values.tolist(), result.jacobian.tolist()) == ("", VALUES, JACOBIAN)


def test_failures_cost_one_evaluation(job, evaluator, failed, capfd):
    faults = """\
      WRITE (IOUT,*) 'LEVEL', IPRINT, NINT(P0(1))
      ZFNERR = P0(1).EQ.-1
      IF (P0(1).EQ.-2) STOP
      IF (P0(1).EQ.-3) CALL ABORT
"""
    evaluate = evaluator(job(PLAIN.replace(BODY, faults + BODY)))
    for a, cause in ((-1, "set ZFNERR"), (-2, "exit status 0"), (-3, "signal 6")):
        result = evaluate(np.array([a, 0.0, 0.0]))
        assert np.isnan(result.values).all() and cause in result.error
        assert f"LEVEL 2 {a}" in " ".join(result.error.split())
        assert evaluate().values.tolist() == VALUES
    assert len(list(failed.iterdir())) == 3
    out, err = capfd.readouterr()
    assert (out, err.split()) == ("", ["LEVEL", "2", "1"] * 3)


@pytest.mark.parametrize(("line", "again"), [("C     OFFSET = Y0(1)\n", 0), ("      OFFSET = Y0(1)\n", 1)])
def test_results_outlive_the_observed_values_only_if_y0_is_not_read(job, evaluator, line, again):
    source = PLAIN.replace(READ_ONCE, line)
    with Journal(None) as journal:
        before = evaluator(job(source), journal)().values
        evaluate = evaluator(job(source, DECK.replace("5.0", "8.0").replace("2.0 0 2", "9.0 0 2")), journal)
        assert (evaluate(np.array([1.0, 2, 3])).values - before).tolist() == [3 * again] * 3
    assert evaluate.evaluator.computed == again


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NDATA1 = 0", "NDATA1 = (0", "calcyj.f:18"),
        (IMPLICIT, "      IMPLICIT LOGICAL (Z)\n", "P0 is REAL*4"),
        (",JCP0,JCY0)", ")", "15 arguments"),
        (INCLUDE, OWN_HEADER.replace("50", "2"), "ICY0 with 2 rows, and NDATA0 is 3"),
        (READ_ONCE, "      OPEN (9, FILE='pot'//'.dat', STATUS='OLD')\n", "--model calcyj.f,FILE"),
        ("NDATA1 = 0", "CALL MISSING", "missing_"),
        ("NDATA1 = 0", "RETURN", "no Jacobian for IJ1 = 1"),
        ("ICP0(J,1).EQ.0", "J.EQ.1", "NPARM1 = 2, where"),
    ],
)
def test_faulty_routines(job, evaluator, old, new, message):
    assert message in evaluator(job(PLAIN.replace(old, new)))(jacobian=True).error


def test_a_missing_compiler(job, evaluator, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("FC", raising=False)
    assert "Install gfortran" in evaluator(job())().error
