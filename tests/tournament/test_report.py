import dataclasses
import html
import os
import re
import shutil
import subprocess

from boardgym import TournamentResult, load_game, round_robin
from boardgym.tournament import Accuracy
from boardgym.tournament.reports.remarks import Remarks
from boardgym.tournament.reports.report import write_report
from boardgym.tournament.storage.store import write_leaderboard
from support import needs

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def rendered(path, script=""):
    """The page after its script has run, without the script and its data."""
    path.write_text(path.read_text("utf-8") + f"<script>{script}</script>", "utf-8")
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={path.parent / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [CHROMIUM, *flags, "--window-size=1280,900", "--dump-dom", path.as_uri()]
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


@needs("Chromium", CHROMIUM)
def test_remarks_show_and_no_column_is_cut_off_at_1280_pixels(tmp_path):
    names = [f"alphazero without search, seed {n} #2" for n in range(22)] + ["W" * 120]
    result = round_robin("ConnectFour", dict.fromkeys(names, "random"), games=2, workers=0)
    rates = dict.fromkeys(names, Accuracy(500, 60, 0.12, 0.101, 0.151))
    result.remarks = Remarks(["<b>Ours</b> wins."], rates, ["#2 is the second checkpoint."])
    write_leaderboard(tmp_path, load_game("ConnectFour"), result)
    hidden = (
        "[...document.querySelectorAll('html, .scroll')].map(e => e.scrollWidth - e.clientWidth)"
    )
    page = rendered(tmp_path / "report.html", f"document.title = innerWidth + ':' + {hidden}")
    assert "<title>1280:0,0,0</title>" in page and page.count("12.0% (10.1-15.1)") == len(names)
    assert "&lt;b&gt;Ours&lt;/b&gt; wins." in page and "#2 is the second checkpoint." in page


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
