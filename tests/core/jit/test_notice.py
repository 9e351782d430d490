"""Only a terminal is told of compiling, and only while it lasts."""

import sys

import pytest

from nestcore.jit.compile import inline


@pytest.mark.parametrize("terminal", [True, False])
def test_the_notice_is_shown_once_and_rubbed_out(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    double = inline(lambda x: 2 * x)
    outer = inline(lambda x: double(x) + 1)
    assert (outer(1), outer(2)) == (3, 5)
    notice = "nestpy is compiling..."
    assert capsys.readouterr().err == (f"\r{notice}\r\r{' ' * len(notice)}\r" if terminal else "")
