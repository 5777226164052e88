import shutil
import subprocess
import time

from boardgym.records import read_records
from support import needs, python, wait_until


@needs("Xvfb and xdotool", shutil.which("Xvfb") and shutil.which("xdotool"))
def test_a_game_is_played_and_saved_under_a_real_x_server(tmp_path):
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x900x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        env = {"DISPLAY": f":{server.stdout.readline().strip()}", "SDL_VIDEODRIVER": "x11"}
        game = python("-m", "boardgym", "play", "ConnectFour", "human", cwd=tmp_path, env=env)

        def xdotool(*words):
            subprocess.run([shutil.which("xdotool"), *words], env=env, check=True, timeout=300)

        def saved_after(*words):
            xdotool(*words, "key", "s")
            time.sleep(0.3)
            return [read_records(path)[0].state for path in tmp_path.glob("*.txt")]

        try:
            xdotool("search", "--sync", "--name", "boardgym", "mousemove", "640", "400")
            wait_until(saved_after, game)
            xdotool(*["click", "1", "key", "1"] * 3, "click", "1")
            wait_until(lambda: any(state.is_terminal for state in saved_after()), game)
            (won, *_) = [state for state in saved_after() if state.is_terminal]
            assert [action for _, action in won.history] == [3, 0, 3, 0, 3, 0, 3]
        finally:
            game.kill()
            game.communicate()
            server.terminate()
