import base64
import io
import re
import runpy

import nbformat
import pytest
from nbclient import NotebookClient
from PIL import Image

from support import EXAMPLES, output_of

PPO = EXAMPLES / "cleanrl_ppo.py"


@pytest.mark.parametrize(
    "path", sorted({*EXAMPLES.glob("*.py")} - {PPO}), ids=lambda path: path.name
)
def test_the_example_runs_and_nobody_forfeits(path, tmp_path):
    out = output_of(path, cwd=tmp_path)
    assert out and "forfeited" not in out


@pytest.mark.filterwarnings("error:An illegal action")
def test_the_single_file_ppo_learns_with_legal_moves_alone(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [PPO.name, "--total-timesteps", "40000"])
    runpy.run_path(str(PPO), run_name="__main__")
    returns = [float(text) for text in re.findall(r"return=(.*)", capsys.readouterr().out)]
    assert returns[0] < 0.2 and min(returns[-2:]) > 0.35


def test_the_tour_runs_and_shows_its_pictures():
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", 4)
    nbformat.validate(notebook)
    NotebookClient(notebook, timeout=600, startup_timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    pictures = [output.data["image/png"] for output in outputs if "data" in output]
    sizes = [Image.open(io.BytesIO(base64.b64decode(text))).size for text in pictures]
    assert len(set(pictures)) == 3 and min(map(min, sizes)) > 200
    text = "".join(output.get("text", "") for output in outputs)
    assert "of 1,024 games" in text and "centre" in text and "forfeited" not in text
