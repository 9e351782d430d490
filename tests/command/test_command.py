"""``nestpy risk``, against the library and an exact answer."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import nestpy
from nestpy._base.display import rounded_to
from nestpy._command import main, risk

ROOT = Path(__file__).parents[2]
BOOK, MARKET = (str(ROOT / "examples" / name) for name in ("book.csv", "market.toml"))
QUICK = ("--budget", "2e5", "--level", "95%", "--seed", "0")


@pytest.fixture
def command(capsys):
    def command(*options, book=BOOK):
        arguments = ["risk", str(book), "--market", MARKET, "--horizon", "10d", "--workers", "1"]
        try:
            status = main([*arguments, *map(str, options)])
        except SystemExit as stop:
            status = stop.code
        printed, errors = capsys.readouterr()
        return status, printed, errors.splitlines()

    return command


@pytest.fixture
def stock(tmp_path):
    (tmp_path / "stock.csv").write_text("instrument,underlying,quantity\nstock,BOLT,1000\n")
    return tmp_path / "stock.csv"


def test_json_is_what_the_library_gives_and_the_table_shows_it(command, tmp_path):
    status, printed, _ = command(*QUICK, "--json")
    report, book = json.loads(printed), nestpy.Portfolio.read(BOOK, MARKET, 10 / 252)
    assert (status, report["seed"], report["present_value"]) == (0, 0, book.present_value)
    asked = [nestpy.measures.ValueAtRisk(0.95), nestpy.measures.ExpectedShortfall(0.95)]
    for measure, found in zip(asked, nestpy.estimate(book, asked, budget=2e5, rng=0), strict=True):
        assert report[measure.name] == found.to_dict()
    shares = {share["id"]: share["value"] for share in report["contributions"]}
    assert sum(shares.values()) == pytest.approx(report["expected_shortfall"]["value"])

    status, table, _ = command(*QUICK, "--top", 2, "--plot", tmp_path / "risk.png")
    var, largest = report["value_at_risk"], max(shares, key=shares.get)
    error = report["expected_shortfall"]["standard_error"]
    value, low, high, share = (
        rounded_to(each, error)
        for each in (var["value"], *var["confidence_interval"], shares[largest])
    )
    words = " ".join(table.split())
    assert f"95% VaR {value} {low} to {high}" in words
    assert f"Contributions to ES {largest} {share}" in words
    assert "5 others" in words
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")


def test_a_tolerance_and_the_exact_answer_for_a_stock(command, stock):
    _, printed, errors = command("--tolerance", 20, "--top", 0, "--seed", 1, "--json", book=stock)
    report, t = json.loads(printed), 10 / 252
    growth = (0.09 - 0.04 - 0.35**2 / 2) * t + 0.35 * math.sqrt(t) * stats.norm.ppf(0.01)
    var = report["value_at_risk"]
    assert abs(var["value"] + 48_500 * math.expm1(growth)) < 4 * var["standard_error"] <= 80
    assert (report["contributions"], report["warnings"], errors) == (None, [], [])


def test_a_warning_is_one_line_and_is_in_the_json(command, stock):
    status, printed, errors = command(*QUICK[:2], "--level", 0.05, "--json", book=stock)
    (warning,) = json.loads(printed)["warnings"]
    assert (status, errors) == (0, [f"nestpy: warning: {warning}"])
    assert "gain tail" in warning


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (("--level", 99), 2, "pass 0.99"),
        (("--horizon", 10), 2, "write 10d"),
        (("--method", "best"), 2, "uniform"),
        (("--seed", -1), 2, "--seed"),
        (("--budget", 10), 1, "budget="),
        (("--market", "absent.toml"), 1, "absent.toml: No such file"),
        (("--plot", "risk.doc"), 1, "must end in"),
        (("--plot", "absent/risk.png"), 1, "does not exist"),
        (("--encoding", "klingon"), 1, "encoding"),
    ],
)
def test_an_error_is_one_line_and_a_failure(command, options, status, message):
    found, printed, (line,) = command(*options)
    assert (found, printed) == (status, "")
    assert line.startswith("nestpy: error: ")
    assert message in line


def test_python_dash_m_prints_a_line_for_each_fault(tmp_path):
    (tmp_path / "b.csv").write_text("instrument,underlying,quantity\nstok,ACME,1\nstock,X,1\n")
    arguments = ["risk", tmp_path / "b.csv", "--market", MARKET, "--horizon", "1d"]
    done = subprocess.run(
        [sys.executable, "-m", "nestpy", *arguments], cwd=ROOT / "src", capture_output=True
    )
    first, second = done.stderr.decode().splitlines()
    assert (done.returncode, done.stdout) == (1, b"")
    assert "row 2, column 'instrument'" in first
    assert "row 3, column 'underlying'" in second


def test_ctrl_c_has_no_traceback(command, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(risk, "work_out", interrupted)
    assert command() == (130, "", ["nestpy: error: interrupted"])
