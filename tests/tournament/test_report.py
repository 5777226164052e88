import dataclasses
import html
import os
import re
import shutil
import subprocess

from boardgym import TournamentResult, load_game, round_robin
from boardgym.tournament.reports.remarks import Remarks
from boardgym.tournament.reports.report import write_report
from support import needs

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def rendered(path):
    """The page after its script has run, without the script and its data."""
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={path.parent / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [CHROMIUM, *flags, "--dump-dom", path.as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return page.partition('<script id="data"')[0]


@needs("Chromium", CHROMIUM)
def test_the_page_shows_everything_and_names_are_only_text(tmp_path):
    names = [
        "</script><script>document.body.remove()</script>",
        "<img src=x onerror=alert(1)>",
        "/* script */ <!--",
    ]
    result = round_robin("Go-9x9", dict.fromkeys(names, "random"), games=2, workers=0, out=tmp_path)
    page = rendered(tmp_path / "report.html")
    assert all(f">{html.escape(name, quote=False)}</td>" in page for name in names)
    assert page.count("<option") == len(result.games) and page.count("rgba(") == 6
    assert re.search(r"Move (\d+) of \1: ", page) and not re.search(
        r'<img src="?x"? onerror="', page
    )
    assert not re.search(r"https?://", (tmp_path / "report.html").read_text())


def test_it_stays_under_5_mb_for_100_000_games(tmp_path):
    game = load_game("Go-19x19")
    played = round_robin(game, ["random", "random"], games=2, workers=0).games[0]
    names = [f"{'long name ' * 50}{number}" for number in range(200)]
    games = [
        dataclasses.replace(played, index=n, block=n // 2, agents=(names[n % 200], names[n % 199]))
        for n in range(100_000)
    ]
    write_report(
        tmp_path / "report.html", game, TournamentResult(game.spec, 2, names, games), [], Remarks()
    )
    assert (tmp_path / "report.html").stat().st_size < 2_000_000
